import numpy as np
import pytest

from lob_equilibrium_plugin.adaptation.stream import MarketStream
from lob_equilibrium_plugin.book.market_state import ACTIVITIES, DIRECTIONS
from lob_equilibrium_plugin.book.sessions import session_batches
from lob_equilibrium_plugin.data.stream.feed import scan
from lob_equilibrium_plugin.plugins import reader_for
from support import SECOND, simulated


def test_the_fading_sums_match_their_definitions():
    book, trades = (frame.to_pandas() for frame in simulated())
    now = book.ts[900].value + SECOND // 3
    (batch,) = scan(
        book[:2000], trades[trades.ts <= book.ts[1999]], reader_for({}), lambda feed: list(session_batches(feed))
    )
    market_state = MarketStream().observe(batch, np.array([now]))[0][0]

    orders = trades.groupby(["ts", "side"], as_index=False)["size"].sum()
    root, sign = np.sqrt(orders["size"]), np.where(orders.side == "buy", 1, -1)
    bid, ask, was = book.bid_price_0, book.ask_price_0, book.shift()
    bid_flow = (bid >= was.bid_price_0) * book.bid_size_0 - (bid <= was.bid_price_0) * was.bid_size_0
    ask_flow = (ask <= was.ask_price_0) * book.ask_size_0 - (ask >= was.ask_price_0) * was.ask_size_0
    flow = (bid_flow - ask_flow) / (book.bid_size_0 + book.ask_size_0).rolling(2).mean()
    move = (bid + ask).diff() / 2 / 0.02
    events = {
        "trade_flow": (orders.ts, sign * root),
        "volume": (orders.ts, root),
        **dict.fromkeys(("quote_flow_fast", "quote_flow"), (book.ts, flow)),
        **dict.fromkeys(("mid_move_fast", "mid_move"), (book.ts, move)),
        "quote_changes": (book.ts, (bid_flow.abs() + ask_flow.abs()) > 0),
        **dict.fromkeys(("mid_travel", "mid_travel_slow"), (book.ts, move.abs())),
    }
    for name, window in (DIRECTIONS | ACTIVITIES).items():
        found = market_state["directions" if name in DIRECTIONS else "activities"][name]
        ts, amounts = events[name]
        age = (now - ts.astype("int64")) / SECOND
        assert found == pytest.approx((amounts[age >= 0] * np.exp(-age[age >= 0] / window)).sum(), rel=1e-6), name
