"""Quote both sides in hftbacktest, with and without `decide`.

Ten times a second, the plain strategy keeps an order at each best price. The valued one quotes what `decide` advises,
but never crosses.
"""

import numpy as np
from example_market import decimals, from_command_line, report
from hftbacktest import BUY, GTX, LIMIT, SELL, BacktestAsset, HashMapMarketDepthBacktest
from hftbacktest.order import FILLED
from numba import njit

from lob_equilibrium_adapters.hftbacktest import attach, closest_queue_model, to_events

STEP = 100_000_000


@njit
def quote(hbt, valuer, size, valued):
    fills, placed, resting = [], 0, np.zeros(2, np.int64)
    while hbt.elapse(STEP) == 0:
        valuer.update()
        for index, side in enumerate((BUY, SELL)):
            order = hbt.orders(0).get(resting[index])
            is_resting = order is not None and order.cancellable
            choice = valuer.decide(side, size, resting[index] if is_resting else -1)
            if np.isnan(choice.value):  # the book is unusable, or has reached the order
                continue
            price = hbt.depth(0).best_bid if side == BUY else hbt.depth(0).best_ask
            if valued:
                price = choice.price if choice.action == "rest" else np.nan
            if order is not None and is_resting:
                if abs(order.price - price) < hbt.depth(0).tick_size / 2:
                    continue
                hbt.cancel(0, resting[index], True)
            elif order is not None and order.status == FILLED:
                fills.append((order.exch_timestamp, side, order.exec_price, order.qty))
            resting[index] = 0
            if not np.isnan(price):
                placed = resting[index] = placed + 1
                if side == BUY:
                    hbt.submit_buy_order(0, placed, price, size, GTX, LIMIT, True)
                else:
                    hbt.submit_sell_order(0, placed, price, size, GTX, LIMIT, True)
            valuer.update()
        forget_finished(hbt, resting)
    return placed, fills


@njit
def forget_finished(hbt, resting):
    """Clear the host's finished orders, unless one is a fill that has not been recorded yet."""
    for order_id in resting:
        order = hbt.orders(0).get(order_id)
        if order is not None and order.status == FILLED:
            return
    hbt.clear_inactive_orders(0)


def main():
    market = from_command_line(__doc__)
    model, lot = market.model, 10.0 ** -decimals(market.book.filter(like="size"))
    queue_model = closest_queue_model(model, *market.first_half)
    print(f"Closest to the rule {model.cancel_rule}: {queue_model}, within {queue_model.error:.2f} s on average.")
    events, results = to_events(market.book, market.trades, tick=model.tick), {}
    for name in ("plain", "valued"):
        asset = BacktestAsset().data([events]).linear_asset(1.0).constant_order_latency(0, 0).no_partial_fill_exchange()
        asset = queue_model.apply(asset).tick_size(model.tick).lot_size(lot).last_trades_capacity(1000)
        hbt = HashMapMarketDepthBacktest([asset])
        results[name] = quote(hbt, attach(hbt, model), market.size, name == "valued")
        hbt.close()
    report(market, results)


if __name__ == "__main__":
    main()
