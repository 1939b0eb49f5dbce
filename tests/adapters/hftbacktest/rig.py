"""A real hftbacktest engine, with short ways to write its data and step through it."""

import hftbacktest as hft
import numpy as np

from adapters.markets import MODEL, at
from lob_equilibrium_adapters.hftbacktest import attach

BOOK = [(0, "bid", 100.0, 35), (0, "bid", 99.99, 80), (0, "ask", 100.01, 50), (0, "ask", 100.02, 90)]
KINDS = {
    "bid": hft.DEPTH_EVENT | hft.BUY_EVENT,
    "ask": hft.DEPTH_EVENT | hft.SELL_EVENT,
    "sale": hft.TRADE_EVENT | hft.SELL_EVENT,
    "purchase": hft.TRADE_EVENT | hft.BUY_EVENT,
}


def written(rows):
    rows = [*rows, (10_000, "ask", 101.0, 1)]
    where = hft.EXCH_EVENT | hft.LOCAL_EVENT
    return np.array(
        [(KINDS[kind] | where, at(t), at(t), px, qty, 0, 0, 0) for t, kind, px, qty in rows], hft.event_dtype
    )


def asset(events, latency=0):
    made = hft.BacktestAsset().data([events]).linear_asset(1.0).constant_order_latency(latency, latency)
    return made.risk_adverse_queue_model().partial_fill_exchange().tick_size(0.01).lot_size(1).last_trades_capacity(64)


class Session:
    """Steps a backtest from Python. The valuer's methods are the ones that compiled code calls."""

    def __init__(self, rows=(), latency=0, model=MODEL, market=None, **options):
        self.events = written([*BOOK, *rows])
        self.hbt = hft.HashMapMarketDepthBacktest([market or asset(self.events, latency)])
        self.valuer = attach(self.hbt, model, **options)
        self.hbt.elapse(0)
        self.until(1)

    def until(self, seconds):
        while self.hbt.current_timestamp < at(seconds):
            self.hbt.wait_next_feed(True, at(seconds) - self.hbt.current_timestamp)
            self.valuer.update()
        return self.valuer

    def buy(self, order_id, price=100.0, size=20.0):
        self.hbt.submit_buy_order(0, order_id, price, size, hft.GTX, hft.LIMIT, False)
        return self
