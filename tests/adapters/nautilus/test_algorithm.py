"""The execution algorithm and the conversion of data, in a real engine, against a backtest over the same files."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("nautilus_trader")

import lob_equilibrium_plugin as lob
from adapters.markets import OPEN, at, flow_model, simulated
from adapters.nautilus import rig
from adapters.nautilus.rig import SIDES, A, Script, delta, fills_orders, price, size, snapshot
from lob_equilibrium_adapters.nautilus import QueueExecAlgorithm, to_data
from lob_equilibrium_adapters.nautilus.compat import enums, identifiers
from support import book_frame, quietly

# Nautilus 1.221 acts on a command only at the next event, and Nautilus 2 denies a market order until something trades.
TICKING = [delta(seconds, "buy", 99.99, 80 + i % 2) for i, seconds in enumerate(np.arange(0.01, 60, 0.01))]
BOOK = snapshot(0, [(100.0, 35), (99.99, 80)], [(100.01, 50), (100.02, 90)])
QUIET = [*BOOK, rig.trade(0.5, "sell", 100.0, 1), *TICKING]


class Investor(Script):
    def parent(self, key, side, quantity, limit=None, **parameters):
        routing = {"exec_algorithm_id": identifiers.ExecAlgorithmId("LOB")}
        routing["exec_algorithm_params"] = {name: str(value) for name, value in parameters.items()}
        terms = A, SIDES[side], size(quantity), *([] if limit is None else [price(limit)])
        self.send(key, (self.order_factory.market if limit is None else self.order_factory.limit)(*terms, **routing))

    def on_order_filled(self, event):
        parent = self.cache.order(event.client_order_id).exec_spawn_id or event.client_order_id
        [key] = [key for key, order in self.orders.items() if order.client_order_id == parent]
        self.fills.append((key, (event.ts_event - OPEN) / 1e9, event.last_qty.as_double(), event.last_px.as_double()))


def work(events, steps, terms, **options):
    """Return the strategy, and the children in the order in which they were sent."""
    engine, strategy = rig.prepare(events, steps, script=Investor, **options)
    engine.add_exec_algorithm(QueueExecAlgorithm(**terms))
    engine.run()
    assert strategy.seen.keys() == steps.keys()
    parents = {order.client_order_id for order in strategy.orders.values()}
    children = [order for order in engine.cache.orders() if order.client_order_id not in parents]
    return strategy, sorted(children, key=lambda order: order.ts_init)


def limit_of(order):
    return order.price.as_double() if order.order_type == enums.OrderType.LIMIT else np.nan


@fills_orders
@pytest.mark.parametrize("algo", ["model", "peg"])
def test_the_children_and_fills_are_those_of_a_backtest_over_files(algo):
    starts, (book, trades) = np.arange(20.1, 520, 45), simulated()
    sides, alphas = np.resize(["buy", "sell"], len(starts)), np.resize([0, 0.004, -0.004], len(starts))
    steps = {
        start: lambda s, key=key: s.parent(key, sides[key], 10, horizon=12, slices=2, alpha=alphas[key])
        for key, start in enumerate(starts)
    }
    events = [each for feed in to_data(rig.instrument(A), book, trades) for each in feed]
    terms = {"algo": algo, "taker_fee": 0.001}
    strategy, children = work(events, steps, terms, models={A: flow_model()}, fill_orders=True)

    parents = pd.DataFrame({"ts": [at(each) for each in starts], "side": sides, "size": 10, "alpha": alphas})
    done = quietly(
        lob.backtest_execution, flow_model(), book, parents, trades, slices=2, horizon=12, lot_size=1, **terms
    )
    orders, fills = done.orders.to_pandas(), done.fills.to_pandas()
    assert len(orders) > 2 * len(parents)
    assert set(fills.liquidity) == {"maker", "taker"}
    assert [order.ts_init for order in children] == orders.ts.astype("int64").tolist()
    np.testing.assert_allclose([limit_of(order) for order in children], orders.price)
    expected = np.c_[fills.parent_id, (fills.ts.astype("int64") - OPEN) / 1e9, fills["size"], fills.price]
    np.testing.assert_allclose(strategy.fills, expected)


def test_what_is_left_crosses_in_time_despite_latency():
    steps = {1: lambda s: s.parent("x", "buy", 20, horizon=10)}
    latency = {"latency_model": rig.Latency(base_latency_nanos=50_000_000)}
    strategy, children = work(QUIET, steps, {"algo": "join", "latency": 0.15}, **latency)
    assert [limit_of(order) for order in children] == pytest.approx([100.0, np.nan], nan_ok=True)
    ((_, seconds, quantity, paid),) = strategy.fills
    assert (quantity, paid) == (20, 100.01)
    assert 10.85 < seconds <= 11


def test_no_child_is_worse_than_its_parents_limit():
    steps = {1: lambda s: s.parent("x", "buy", 20, limit=99.99, horizon=10)}
    strategy, children = work(QUIET, steps, {"algo": "peg"})
    assert ([limit_of(order) for order in children], strategy.fills) == ([99.99], [])


def test_cancelling_the_parent_cancels_its_child_and_its_later_slices():
    steps = {1: lambda s: s.parent("x", "buy", 20, horizon=20, slices=2), 5: lambda s: s.cancel("x")}
    strategy, (child,) = work(QUIET, steps, {"algo": "join"})
    assert (child.status, strategy.fills) == (enums.OrderStatus.CANCELED, [])
    assert child.ts_last < at(6)


def test_an_orders_own_pace_and_weights_override_the_algorithms():
    steps = {1: lambda s: s.parent("x", "buy", 30, participation=0.05, schedule="2,1")}
    _, children = work(QUIET, steps, {"algo": "cross", "horizon": 600})
    assert [order.quantity for order in children] == [size(20), size(10)]


@pytest.mark.parametrize("terms", [{"post_only": True}, {"time_in_force": enums.TimeInForce.IOC}])
def test_an_order_with_terms_that_children_would_break_is_sent_as_it_is(terms):
    routing = {"exec_algorithm_id": identifiers.ExecAlgorithmId("LOB")}
    with pytest.warns(lob.LobWarning, match="went to the venue as it is"):
        strategy, children = work(QUIET, {1: lambda s: s.limit("x", "buy", 100.0, 5, **routing, **terms)}, {})
    assert (children, strategy.fills) == ([], [])


@fills_orders
def test_the_venue_can_be_told_to_give_displayed_volume_once():
    steps = {1: lambda s: s.parent("x", "buy", 120, horizon=9, slices=3)}
    strategy, _ = work(QUIET, steps, {"algo": "cross"}, fill_orders=True, liquidity_consumption=True)
    assert [fill[2:] for fill in strategy.fills] == [(40, 100.01), (10, 100.01), (30, 100.02), (40, 100.02)]


def test_a_wrong_term_is_refused_at_once():
    with pytest.raises(lob.ParameterError, match="no term of the algorithm named 'slice'"):
        QueueExecAlgorithm(slice=3)
    with pytest.raises(lob.ParameterError, match="no algo named 'twap'"):
        QueueExecAlgorithm(algo="twap")


def test_converted_data_keeps_sides_of_unequal_depth_and_leaves_out_a_crossed_book():
    rows = [(0, [(100, 5), (99.99, 6), (99.98, 7)], [(100.01, 8)]), (1, [(100.02, 5)], [(100.01, 8)])]
    book = book_frame(rows)
    trades = pd.DataFrame({"ts": book.ts[:1] + 5, "price": 100.005, "size": 2, "side": "buy"})
    (trade,), (depth,) = quietly(to_data, rig.instrument(A), book, trades)
    assert [order.size.as_double() for order in (*depth.bids, *depth.asks) if order.size.as_double()] == [5, 6, 7, 8]
    assert (trade.price, trade.aggressor_side) == (price(100), rig.BUYER)
    with pytest.raises(lob.DataError, match="finer size precision"):
        quietly(to_data, rig.instrument(A), book.assign(bid_size_0=0.4))
