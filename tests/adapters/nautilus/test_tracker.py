"""The tracker and the fill model, inside the real engine."""

import numpy as np
import pyarrow as pa
import pytest

pytest.importorskip("nautilus_trader")

import lob_equilibrium_plugin as lob
from adapters.markets import MODEL, OPEN, at, book_rows, flow_model, run_example, simulated, trade_rows
from adapters.nautilus import rig
from adapters.nautilus.rig import (
    ASKS,
    BIDS,
    END,
    JOIN,
    START,
    A,
    B,
    ahead,
    delta,
    depth,
    fills_orders,
    quote,
    run,
    snapshot,
    trade,
)
from hooks.unmistakable import PROBABILITY, SHIFT, chosen
from lob_equilibrium_adapters.nautilus import OrderValuation, attach
from lob_equilibrium_adapters.nautilus.compat import IS_V2, FillModel, data, identifiers

pytestmark = pytest.mark.filterwarnings("ignore::lob_equilibrium_plugin.LobWarning", "ignore:.*is deprecated")


def simulated_events():
    book, trades = simulated()
    events = [depth((ts - OPEN) / 1e9, bids, asks) for ts, bids, asks in book_rows(book)]
    return events + [trade((ts - OPEN) / 1e9, *rest) for ts, *rest in trade_rows(trades)]


def joining_orders(times, size):
    rows = list(book_rows(simulated()[0]))
    orders = []
    for i, seconds in enumerate(times):
        _, *sides = [row for row in rows if row[0] <= at(seconds)][-1]
        orders.append(
            {"ts": at(seconds), "side": ("buy", "sell")[i % 2], "price": sides[i % 2][i % 3][0], "size": size}
        )
    steps = {
        seconds: lambda s, i=i: s.limit(i, orders[i]["side"], orders[i]["price"], size)
        for i, seconds in enumerate(times)
    }
    return pa.Table.from_pylist(orders), steps


def test_a_new_order_has_the_values_of_the_batch_path():
    orders, steps = joining_orders(range(50, 550, 50), 30)
    for i, seconds in enumerate(list(steps)):
        steps[seconds + 1e-6] = lambda s, i=i: (s.value(i), s.cancel(i))[0]
    script = run(simulated_events(), steps, models={A: flow_model()})

    later = orders.set_column(0, "ts", pa.array(orders["ts"].to_numpy() + 1000))
    expected = lob.value_orders(flow_model(), simulated()[0], later, simulated()[1])
    found = [valuation for valuation in script.seen.values() if valuation]
    for column in ("fair_value", "fill_probability", "expected_wait", "order_value", "adverse_selection"):
        np.testing.assert_allclose([getattr(row, column) for row in found], expected[column], rtol=1e-9)


@pytest.mark.parametrize("feed", ["deltas", "batches", "unflagged", "snapshots", "depth", "quotes"])
def test_every_kind_of_feed_moves_the_queue(feed):
    def book(seconds, total):
        bids = [(100.0, total), BIDS[1]]
        return {
            "deltas": [delta(seconds, "buy", 100.0, total)] if seconds else START,
            "batches": [data.OrderBookDeltas(A, snapshot(seconds, bids, ASKS))],
            "unflagged": [delta(seconds, "buy", 100.0, total, flags=0), delta(seconds, "sell", *ASKS[0], flags=0)],
            "snapshots": snapshot(seconds, bids, ASKS),
            "depth": [depth(seconds, bids, ASKS)],
            "quotes": [quote(seconds, bids[0], ASKS[0])],
        }[feed]

    events = [*book(0, 35), *book(2, 70), *book(4, 42), *book(9, 42)]
    book_type = "L1_MBP" if feed == "quotes" else "L2_MBP"
    script = run(events, JOIN | {3: ahead, 5: ahead}, book_type=book_type, cancel_rule="pro_rata")
    assert (script.seen[3], script.seen[5]) == (35, 21)


def test_only_a_decrease_keeps_priority():
    growth = [delta(seconds, "buy", 100.0, total) for seconds, total in ((2, 50), (5, 60), (8, 70))]
    steps = {3: lambda s: s.amend("x", quantity=10), 4: ahead, 6: lambda s: s.amend("x", quantity=15), 7: ahead}
    steps |= {9: lambda s: s.amend("x", 99.99), 10: lambda s: s.amend("x", 100.0), 11: ahead}
    script = run([*START, *growth, *END], JOIN | steps)
    assert [script.seen[seconds] for seconds in (4, 7, 11)] == [35, 60, 70]


def test_the_hosts_fills_and_cancels_reach_the_log():
    steps = {2: lambda s: s.limit("y", "buy", 99.99, 5), 3: lambda s: s.cancel("y"), 5: lambda s: s.value("x")}
    script = run([*START, *snapshot(2.5, BIDS, ASKS), *snapshot(4, [(99.98, 5)], [(100.0, 500)]), *END], JOIN | steps)
    log = script.tracker.replay(A).log()
    assert script.seen[5] is None
    assert log.select(["outcome", "filled", "cause"]).to_pylist() == [
        {"outcome": "filled", "filled": 20, "cause": "host"},
        {"outcome": "cancelled", "filled": 0, "cause": None},
    ]
    assert log["wait"][0].as_py() == 3


def test_a_stop_limit_order_has_no_value_until_it_triggers():
    def place(script):
        stop = script.order_factory.stop_limit(A, rig.SIDES["buy"], rig.size(5), rig.price(99.99), rig.price(100.02))
        script.send("x", stop)

    script = run([*START, delta(3, "sell", 100.01, 0), *END], {1: place, 2: lambda s: s.value("x"), 4: ahead})
    assert (script.seen[2], script.seen[4]) == (None, 80)


def test_each_instrument_has_its_own_model(tmp_path):
    flow_model().save(tmp_path / "b.json")
    steps = {2: lambda s: s.limit("y", "buy", 100.0, 20, B), 3: lambda s: (s.value("x"), s.value("y"))}
    events = [*START, *snapshot(0, [(100.0, 60)], ASKS, B), *END]
    found = run(events, JOIN | steps, models={A: MODEL, "B.SIM": tmp_path / "b.json"}).seen[3]
    for valuation, model, bids in zip(found, (MODEL, flow_model()), (BIDS, [(100.0, 60)]), strict=True):
        alone = lob.Replay(model)
        alone.on_book(at(0), bids, ASKS)
        assert valuation == pytest.approx(tuple(alone.value_new("buy", 100.0, 20, ts=at(3))), nan_ok=True)


def test_a_data_callback_reads_a_value_that_includes_its_own_event():
    class Reader(rig.Script):
        def on_start(self):
            super().on_start()
            (self.subscribe_book_deltas if IS_V2 else self.subscribe_order_book_deltas)(A, rig.enums.BookType.L2_MBP)

        def on_book_deltas(self, _):
            if self.orders:
                self.received.append(ahead(self))

        on_order_book_deltas = on_book_deltas

    events = [*START, delta(2, "buy", 100.0, 30), delta(3, "buy", 100.0, 12)]
    assert run(events, JOIN, script=Reader).received == [30, 12]


def test_a_subscriber_gets_each_resting_order_at_each_interval():
    script = run([*START, delta(3, "buy", 100.0, 12), *END], JOIN | {7: lambda s: s.cancel("x")}, every=2)
    assert all(isinstance(item, OrderValuation) for item in script.received)
    assert {(item.instrument_id, item.client_order_id) for item in script.received} == {
        (A, script.orders["x"].client_order_id)
    }
    found = [(item.ts_event, item.valuation.queue_ahead) for item in script.received]
    assert found == [(at(2), 35), (at(4), 12), (at(6), 12)]


def test_a_reset_engine_starts_afresh():
    engine, script = rig.prepare([*START, delta(2, "buy", 100.0, 12), *END], JOIN | {1.5: ahead})
    engine.run()
    engine.reset()
    script.seen.clear()
    engine.run()
    assert script.seen[1.5] == 35
    assert len(script.tracker.replay(A).log()) == 1


@fills_orders
def test_the_engines_fill_times_are_those_of_a_replay_over_files():
    orders, steps = joining_orders(range(5, 300, 5), 30)
    script = run(simulated_events(), steps, fill_orders=True, cancel_rule="behind")
    expected = lob.replay_orders(MODEL, simulated()[0], orders, simulated()[1], 600, cancel_rule="behind")
    filled, waits = np.zeros(len(orders)), np.full(len(orders), np.nan)
    for i, seconds, quantity, _ in script.fills:
        filled[i] += quantity
        waits[i] = seconds - list(steps)[i] if filled[i] == 30 else np.nan
    assert np.isfinite(waits).sum() > 30
    np.testing.assert_array_equal(filled, expected["filled"])
    np.testing.assert_allclose(waits, expected["wait"].to_numpy(), atol=1e-6)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (MODEL, {}, "must map at least one instrument"),
        ({"A": MODEL}, {}, "An instrument id reads like"),
        ({A: 3}, {}, "Expected a Model"),
        ({A: MODEL, "B.OTHER": MODEL}, {}, "B.OTHER is not on the venue SIM"),
        ({A: MODEL}, {"venue": identifiers.Venue("OTHER")}, "A.SIM is not on the venue OTHER"),
        ({A: MODEL}, {"horizon": 0}, "horizon"),
        ({A: MODEL}, {"cancel_rule": "lifo"}, "no cancellation rule"),
    ],
)
def test_bad_arguments_are_refused_before_the_run(models, options, message):
    with pytest.raises(lob.ParameterError, match=message):
        attach(rig.new_engine(), models, **rig.venue(), **options)


def test_mistakes_in_wiring_name_their_fix():
    engine = rig.new_engine()
    tracker = attach(engine, {A: MODEL}, **rig.venue())
    with pytest.raises(lob.ParameterError, match="in place of add_venue"):
        attach(engine, {A: MODEL}, **rig.venue())
    with pytest.raises(lob.ParameterError, match=r"no model for B\.SIM, only for: A\.SIM"):
        tracker.replay(B)


def test_the_example_runs_both_strategies(monkeypatch, capsys):
    printed, figures = run_example("nautilus_backtest.py", monkeypatch, capsys)
    assert "simulated" in printed.lower()
    assert figures["plain"][1] > 50
    assert figures["valued"][1] > 0
    assert figures["valued"] != figures["plain"]
    assert figures["model"][0] == figures["peg"][0] > 50
    assert figures["model"][1] != figures["peg"][1]


def test_attach_chooses_the_estimators():
    steps = {1: lambda s: s.limit("x", "buy", 100.0, 20), 2: lambda s: (s.value("x"), s.tracker.replay(A).fair_value)}
    events = [*snapshot(0, [(100.0, 35)], [(100.01, 50)]), delta(9, "sell", 100.01, 51)]
    valuation, fair = run(events, steps, **chosen()).seen[2]
    assert (valuation.fill_probability, fair) == pytest.approx((PROBABILITY, 100.005 + SHIFT * 0.01))


def test_a_fill_model_of_the_hosts_still_reaches_the_venue():
    class Asked(FillModel):
        asked = False

        def get_orderbook_for_fill_simulation(self, *_):
            Asked.asked = True

    events = [*snapshot(0, [(100.0, 35)], [(100.01, 50)]), delta(9, "sell", 100.01, 51)]
    run(events, {1: lambda s: s.limit("x", "buy", 100.01, 20)}, fill_model=Asked())
    assert Asked.asked


@pytest.mark.parametrize("adapt", [True, False])
def test_the_tracker_adapts_as_the_batch_path_does(adapt):
    (book, trades), (orders, _) = simulated(), joining_orders([500], 30)
    side, price = orders["side"][0].as_py(), orders["price"][0].as_py()
    steps = {500: lambda s: s.tracker.replay(A).value_new(side, price, 30, ts=at(500)).order_value}
    found = run(simulated_events(), steps, models={A: flow_model()}, adapt=adapt).seen[500]
    same, other = (lob.value_orders(flow_model(), book, orders, trades, adapt=each) for each in (adapt, not adapt))
    assert found == pytest.approx(same["order_value"][0].as_py(), rel=1e-9)
    assert found != pytest.approx(other["order_value"][0].as_py(), rel=1e-4)


def test_a_kept_replay_has_the_last_events_after_a_reset():
    kept, events = [], [*rig.START, rig.delta(3, "sell", 100.01, 5), rig.delta(4, "sell", 100.01, 900)]
    for resets in (False, True):
        engine, _ = rig.prepare(events, {0.5: lambda script: kept.append(script.tracker.replay(rig.A))})
        engine.run(**{"streaming": True} if resets and not rig.IS_V2 else {})
        if resets:
            engine.reset()
    assert kept[1].fair_value == kept[0].fair_value < 100.005


@pytest.mark.skipif(rig.IS_V2, reason="Nautilus 2 holds nothing back")
def test_few_events_are_ever_held_back():
    held, busy = [], [rig.delta(1 + i / 1000, "buy", 100.0, 1 + i % 50, name=rig.B) for i in range(3000)]

    def ask(script):
        held.append(len(script.tracker._waiting))

    events = [*rig.START, *rig.snapshot(0, BIDS, ASKS, rig.B), *busy]
    rig.run(events, {1 + i / 2: ask for i in range(6)}, models={rig.A: MODEL, rig.B: MODEL})
    assert 0 < max(held) <= 1000


def test_a_warning_comes_though_nothing_is_asked():
    with pytest.warns(lob.LobWarning, match="off the model's grid"):
        rig.run([*rig.START, *END], {}, models={rig.A: MODEL.on_tick(0.07)})
