"""Feed one instrument's Nautilus market data to a Replay."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lob_equilibrium_adapters.nautilus.compat import AGGRESSOR_SIGNS, SIDE_SIGNS, Depth, data, enums
from lob_equilibrium_plugin import Fill, Replay
from lob_equilibrium_plugin.adapter_api.hosts import Floats

_LAST, _SNAPSHOT, _BY_PRICE = 128, 32, 16  # record flags
_ADD, _DELETE, _CLEAR = enums.BookAction.ADD, enums.BookAction.DELETE, enums.BookAction.CLEAR


class MarketFeed:
    """`handlers` holds a method for each type of data that the venue's own book follows. Each returns our fills."""

    def __init__(self, replay: Replay, book_type: Any) -> None:
        self._replay, self._by_order = replay, book_type == enums.BookType.L3_MBO
        self._marks_last = False
        self._snapshot: dict[int, dict[float, float]] | None = None
        self.handlers: dict[type, Callable[[Any], list[Fill]]] = {data.TradeTick: self._trade, Depth: self._depth}
        if book_type == enums.BookType.L1_MBP:
            self.handlers[data.QuoteTick] = self._quote
        else:
            self.handlers |= {data.OrderBookDelta: self._delta, data.OrderBookDeltas: self._deltas}

    def _trade(self, trade: Any) -> list[Fill]:
        side = AGGRESSOR_SIGNS.get(trade.aggressor_side)
        return self._replay.on_trade(trade.ts_init, trade.price.as_double(), trade.size.as_double(), side)

    def _quote(self, quote: Any) -> list[Fill]:
        bid = quote.bid_price.as_double(), quote.bid_size.as_double()
        ask = quote.ask_price.as_double(), quote.ask_size.as_double()
        return self._replay.on_book(quote.ts_init, [bid], [ask])

    def _depth(self, depth: Any) -> list[Fill]:
        self._snapshot = None
        return self._replay.on_book(depth.ts_init, _levels(depth.bids), _levels(depth.asks))

    def _deltas(self, batch: Any) -> list[Fill]:
        *earlier, final = batch.deltas
        fills = [fill for delta in earlier for fill in self._delta(delta, more=True)]
        return fills + self._delta(final)

    def _delta(self, delta: Any, more: bool = False) -> list[Fill]:
        flags, action, ts = delta.flags, delta.action, delta.ts_init
        if flags & _LAST:
            last = self._marks_last = True
        else:  # many feeds never mark the end of a message
            last = not (more or self._marks_last or flags & _SNAPSHOT)
        if action == _CLEAR:
            return self._clear(ts, last)
        order = delta.order
        sign, price = SIDE_SIGNS.get(order.side), order.price.as_double()
        size = 0.0 if action == _DELETE else order.size.as_double()
        if sign is None:
            return []
        if self._by_order and not flags & _BY_PRICE:
            word = "add" if action == _ADD else "modify" if size else "cancel"
            return self._replay.on_event(ts, word, order.order_id, sign, price, size, last)
        if self._snapshot is None:
            return self._replay.on_level(ts, sign, price, size, last)
        self._snapshot[sign][price] = size
        if not last:
            return []
        sides, self._snapshot = self._snapshot, None
        return self._replay.on_book(ts, list(sides[1].items()), list(sides[-1].items()))

    def _clear(self, ts: int, last: bool) -> list[Fill]:
        """Gather the levels of a snapshot into one book, which can then move queues as any other does.

        Some feeds are nothing but snapshots, and after `on_clear` their cancellations would go unseen.
        """
        self._snapshot = None if last or self._by_order else {1: {}, -1: {}}
        return self._replay.on_clear(ts) if self._snapshot is None else []


def _levels(orders: list[Any]) -> Floats:
    """NumPy reads one flat list several times faster than a list of pairs."""
    flat = [order.price.as_double() for order in orders] + [order.size.as_double() for order in orders]
    return np.array(flat).reshape(2, -1).T
