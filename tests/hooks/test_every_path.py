"""Every path in Python asks the chosen estimators."""

import functools
import json
import math
import sys

import numpy as np
import pluggy
import pytest
from matplotlib.figure import Figure

import lob_equilibrium_plugin as lob
from hooks.unmistakable import ADVERSE, PROBABILITY, SHIFT, WORTH, absurd_values, chosen, constant_fills, host_manager
from lob_equilibrium_plugin import hookspecs, report
from lob_equilibrium_plugin.cli import main
from lob_equilibrium_plugin.plugins import installed
from support import T0, book_frame, orders_at_best, published, quietly, simulated

MODEL = published()
TICK = MODEL.tick
FAIR = 10.01 + SHIFT * TICK


def replay_of(**options):
    replay = lob.Replay(MODEL, **options)
    replay.on_book(T0, [(10.00, 900)], [(10.02, 100)])
    replay.place("ours", "buy", 10.00, 10)
    return replay


@pytest.mark.parametrize("verb", [lob.value_orders, lob.replay_orders])
def test_tables_of_orders(verb):
    book, trades = simulated()
    found = verb(MODEL, book, orders_at_best(book, 500), trades, **chosen()).to_pandas()
    assert (set(found.fill_probability), set(found.order_value)) == ({PROBABILITY}, {WORTH * TICK})


def test_wait_quantiles_are_those_of_the_chosen_fill_model():
    poisson = "poisson", lambda orders: lob.Fills(np.full(len(orders), -math.expm1(-orders.horizon / 1000)))
    book, plugins = simulated().book, lob.Plugins(host_manager(fill_models=poisson))
    orders = orders_at_best(book, 5000)
    found = lob.value_orders(MODEL, book, orders, wait_quantiles=[0.5, 0.99], fill_model="poisson", plugins=plugins)
    assert found["wait_q50"].to_pylist() == pytest.approx([1000 * math.log(2)] * len(orders), rel=0.005)
    assert found["wait_q99"].null_count == len(orders)


def test_a_replays_fair_value_values_and_log():
    replay = replay_of(**chosen())
    assert replay.fair_value == pytest.approx(FAIR)
    assert replay.value("ours").fill_probability == replay.value_new("sell", 10.02).fill_probability == PROBABILITY
    assert replay.log()["order_value"].to_pylist() == [WORTH * TICK]


def test_compare_measures_crossing_against_the_chosen_fair_value():
    choices = {choice.action: choice.value for choice in replay_of(**chosen()).compare("ours")}
    assert choices == pytest.approx({"keep": WORTH * TICK, "move": WORTH * TICK, "cross": FAIR - 10.02})


def test_decisions_backtests_and_managed_costs():
    assert replay_of(**chosen()).decide("buy", order_id="ours") == pytest.approx(
        ("rest", 10, WORTH * TICK, PROBABILITY)
    )
    never = {
        "fill_model": "never",
        "plugins": lob.Plugins(host_manager(fill_models=("never", lambda _: lob.Fills(0.0)))),
    }
    assert lob.estimate_cost(MODEL, "buy", 10, **never).managed.fill_probability == 0
    book, parents = (
        book_frame([(t, [(10.00, 900)], [(10.02, 100)]) for t in range(9)]),
        {"ts": [T0], "side": ["buy"], "size": [1]},
    )
    ours, theirs = (quietly(lob.backtest_execution, MODEL, book, parents, horizon=5, **each) for each in ({}, chosen()))
    assert (ours.orders["price"].to_pylist(), theirs.orders["price"][0].is_valid) == ([None], True)


def test_a_replay_asks_a_stranger_that_has_the_default_name():
    class Usurper:
        @lob.hookimpl
        def lobeq_register_value_estimators(self, register):
            register("equilibrium", absurd_values)

    manager = pluggy.PluginManager("lob_equilibrium")
    manager.add_hookspecs(hookspecs)
    manager.register(Usurper())
    assert replay_of(plugins=lob.Plugins(manager)).fair_value == pytest.approx(FAIR)


def test_the_built_in_objects_keep_the_fast_path_under_any_name_but_their_wrappers_do_not():
    built_in = lob.Plugins().fill_models["equilibrium"]
    wrapper = functools.wraps(built_in)(lambda orders: constant_fills(orders))
    alias, wrapped = (
        replay_of(fill_model="other", plugins=lob.Plugins(host_manager(fill_models=("other", each))))
        for each in (built_in, wrapper)
    )
    assert not alias._has_plugins
    assert wrapped.value("ours").fill_probability == PROBABILITY


def test_validate_judges_the_estimators_own_order_value():
    check = lob.validate(MODEL, *lob.simulate(MODEL, 3600), **chosen())
    assert check.tables["order_value"]["predicted"].to_pylist() == pytest.approx([WORTH] * 5)
    assert check.tables["fill_deciles"]["predicted"].to_pylist() == pytest.approx([PROBABILITY] * 30)
    verdicts = {each.output: each.verdict for each in check.verdicts}
    assert verdicts["order value"] == verdicts["fair value"] == "do not trust"


@pytest.mark.parametrize("book", [None, replay_of()], ids=["typical", "live"])
def test_the_cost_of_one_order(book):
    passive = quietly(lob.estimate_cost, MODEL, "buy", 10, book=book, **chosen()).passive
    assert passive.fill_probability == pytest.approx(PROBABILITY)
    assert passive.adverse_selection == pytest.approx((PROBABILITY * ADVERSE + (1 - PROBABILITY) * SHIFT) * TICK)


def test_a_replay_takes_its_estimators_with_it_unless_others_are_named():
    own, plain = replay_of(**chosen()), replay_of()
    cost = functools.partial(quietly, lob.estimate_cost, MODEL, "buy", 10)
    assert cost(book=own) == cost(book=plain, **chosen()) != cost(book=plain)
    assert cost(book=own, fill_model="equilibrium", value_estimator="equilibrium") == cost(book=plain)


def test_the_costs_of_a_table():
    found = quietly(lob.estimate_costs, MODEL, {"side": ["sell"], "size": [10]}, **chosen()).to_pylist()[0]
    assert found["passive_adverse_selection"] == pytest.approx(
        (PROBABILITY * ADVERSE - (1 - PROBABILITY) * SHIFT) * TICK
    )


@pytest.mark.parametrize("column", ["gain_if_filled", "order_value"])
def test_costs_derive_adverse_selection_from_the_column_that_is_given(column):
    def partial(orders, _):
        return lob.Values(orders.estimates["fair_value"], **{column: orders.estimates[column]})

    plugins = lob.Plugins(host_manager(value_estimators=("partial", partial)))
    found = lob.estimate_cost(MODEL, "buy", 10, value_estimator="partial", plugins=plugins)
    assert found.passive.cost == pytest.approx(lob.estimate_cost(MODEL, "buy", 10).passive.cost)
    assert not found.warnings


def test_costs_say_when_the_models_own_adverse_selection_stands_in():
    plugins = lob.Plugins(host_manager(value_estimators=("bid", lambda orders, _: lob.Values(orders.quote.bid))))
    with pytest.warns(lob.LobWarning, match="the model's own stands in"):
        assert math.isfinite(lob.estimate_cost(MODEL, "buy", 10, value_estimator="bid", plugins=plugins).passive.cost)


def test_a_change_of_tick_and_a_sweep():
    after = lob.tick_change(MODEL, 0.01, **chosen()).after
    assert (after.fill_probability, after.queue_value) == pytest.approx((PROBABILITY, WORTH * 0.01 / 2))
    assert lob.tick_sweep(MODEL, [0.01], **chosen())["fill_probability"].to_pylist() == pytest.approx([PROBABILITY])


def test_an_analyzer_that_takes_no_estimators_does_not_ignore_them_in_silence():
    plain = "plain", lambda _, tick, *__: lob.MarketOnTick(tick, tick)
    plugins = lob.Plugins(host_manager(tick_analyzers=plain, fill_models=("odd", constant_fills)))
    with pytest.raises(lob.ParameterError, match="'plain' uses no fill model"):
        lob.tick_change(MODEL, 0.01, analyzer="plain", fill_model="odd", plugins=plugins)


@pytest.mark.parametrize(
    ("plot", "expected"),
    [(report.plot_fair_value, SHIFT), (report.plot_order_value, WORTH), (report.plot_fill_probability, PROBABILITY)],
)
def test_the_figures(plot, expected):
    np.testing.assert_allclose(plot(MODEL, Figure().subplots(), **chosen()).lines[-1].get_ydata(), expected)


def test_the_figure_of_costs():
    lines = report.plot_cost(MODEL, Figure().subplots(), **chosen()).lines
    sizes, ticks = next(line for line in lines if line.get_label() == "Join the best").get_data()
    assert ticks[0] == pytest.approx(quietly(lob.estimate_cost, MODEL, "buy", sizes[0], **chosen()).passive.ticks)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command with the plugin installed, and with the model's own answers out of reach."""
    monkeypatch.chdir(tmp_path)
    MODEL.save("model.json")
    plugins = chosen()["plugins"]
    for registry in ("fill_models", "value_estimators"):
        monkeypatch.setattr(installed(), registry, getattr(plugins, registry))
    monkeypatch.setattr(lob.RestingOrders, "estimates", property(lambda _: pytest.fail("the kernel was asked")))

    def run(words):
        monkeypatch.setattr(sys, "argv", ["lob-eq", *words.split(), "--fill-model=odd", "--value-estimator=odd"])
        with pytest.raises(SystemExit, match="0"):
            main()
        return capsys.readouterr().out

    return run


def test_the_commands_for_cost_and_tick(command):
    cost = json.loads(command("cost model.json --side buy --size 10 --json"))
    tick = json.loads(command("tick model.json --to 0.01 --json"))
    assert [cost["passive"]["fill_probability"], tick["after"]["fill_probability"]] == pytest.approx([PROBABILITY] * 2)


def test_the_report_asks_only_the_chosen_estimators_and_names_them(command, tmp_path):
    command("report model.json -o report.html")
    assert "the fill model &#39;odd&#39;" in (tmp_path / "report.html").read_text()
