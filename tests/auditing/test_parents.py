"""Each parent's shortfall, the scale of impact that many show, and the warnings when we predicted otherwise."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from auditing.rig import ORDERS, audited, fills_of, orders_of, said
from auditing.venue import traded
from replay.venue import MODEL
from support import published, quietly, simulated

PARTS = ["delay", "spread", "impact", "fees", "unfilled"]
MULTIPLIER, SLICES = 50, 10


def mids_at(book, times):
    rows = book.ts.searchsorted(times, "right") - 1
    return ((book.bid_price_0 + book.ask_price_0) / 2).to_numpy()[rows]


@cache
def worked():
    """Parents of three children each, on the plain venue. Each was decided 2 s before its first child."""
    book, orders, fills, trades = traded("pro_rata", 0.02, 1.5)
    orders, fills = (each.assign(ts=each.ts + pd.Timedelta("1.5s")) for each in (orders, fills))
    orders = orders.assign(ended=orders.ended + pd.Timedelta("1.5s"))[20:620]
    orders["parent_id"] = orders.side + (orders.groupby("side").cumcount() // 3).astype(str)
    parents = orders.groupby("parent_id")
    orders = orders.assign(parent_ts=parents.ts.transform("min") - pd.Timedelta("2s"))
    return (
        book,
        orders.assign(parent_size=parents["size"].transform("sum")),
        fills[fills.order_id.isin(orders.order_id)],
        trades,
    )


def in_plain_pandas(book, orders, fills, trades):
    just_before = pd.Timedelta(1, "ns")
    for name, children in orders.groupby("parent_id", sort=False):
        own, sign = fills[fills.order_id.isin(children.order_id)], 1 if children.side.iloc[0] == "buy" else -1
        start, size, end = children.parent_ts.iloc[0], children["size"].sum(), children.ended.max()
        arrival, first, last = mids_at(book, [start, children.ts.min() - just_before, end])
        before, filled, fees = mids_at(book, own.ts - just_before), own["size"].sum(), own.fee.sum()
        market = trades[(trades.ts > start) & (trades.ts <= end)]
        vwap, paid = market.price @ market["size"] / market["size"].sum(), own.price @ own["size"]
        yield {
            "shortfall_total": MULTIPLIER * sign * (paid + (size - filled) * last - size * arrival) + fees,
            "delay_total": MULTIPLIER * sign * filled * (first - arrival),
            "spread_total": MULTIPLIER * sign * (own.price - before) @ own["size"],
            "impact_total": MULTIPLIER * sign * (before - first) @ own["size"],
            "fees_total": fees,
            "unfilled_total": MULTIPLIER * sign * (size - filled) * (last - arrival),
            "vwap_shortfall_total": MULTIPLIER * sign * (paid - filled * vwap) + fees if filled else np.nan,
            "value": MULTIPLIER * size * arrival,
            "parent_id": name,
        }


def test_the_shortfall_s_parts_add_up_and_match_plain_pandas():
    audit = quietly(lob.audit, MODEL, *worked(), multiplier=MULTIPLIER, clock_offset=0)
    found, right = audit.parents.to_pandas(), pd.DataFrame(in_plain_pandas(*worked()))
    for name in right.columns.drop(["value", "parent_id"]):
        assert found[name].to_numpy() == pytest.approx(right[name].to_numpy(), abs=1e-6, nan_ok=True), name
        assert right[name].abs().max() > 0
    assert found.parent_id.tolist() == right.parent_id.tolist()
    assert found.shortfall_bps.to_numpy() == pytest.approx(1e4 * right.shortfall_total / right.value, abs=1e-9)
    for unit in ("", "_bps", "_total"):
        assert found[[part + unit for part in PARTS]].sum(axis=1).to_numpy() == pytest.approx(found[f"shortfall{unit}"])
    means = audit.tables["shortfall"].to_pandas().set_index("figure")
    whole = [1e4 * right.shortfall_total.sum() / right.value.sum(), right.shortfall_total.sum()]
    assert means.loc[PARTS, ["basis_points", "money"]].sum().tolist() == pytest.approx(whole)
    assert means.loc["shortfall", ["basis_points", "money"]].tolist() == pytest.approx(whole)


def test_the_children_of_a_backtest_give_its_own_shortfalls_and_estimates():
    book, trades = (table[:4000].to_pandas() for table in simulated())
    parents = pd.DataFrame({"ts": book.ts[100:3000:200], "side": "buy", "size": 60, "horizon": 90})
    done = quietly(lob.backtest_execution, published(), book, parents, trades, "peg", slices=3, maker_fee=-0.002)
    found = quietly(lob.audit, published(), book, done.orders, done.fills, trades).parents.to_pandas()
    own = done.parents.to_pandas()
    assert found.shortfall_total.to_numpy() == pytest.approx(own.shortfall_total)
    assert found.estimated_impact.to_numpy() == pytest.approx(own.estimated_impact)


@pytest.mark.parametrize(
    ("rows", "size"),
    [
        ([("a", 1, 10, 3), ("b", 3, 10, 8)], 10),  # it was only moved
        ([("a", 1, 10, 8), ("b", 3, 10, 8)], 20),
    ],
)
def test_a_parent_of_no_stated_size_wanted_the_most_that_it_had_out_at_once(rows, size):
    assert audited(orders_of(*rows).assign(parent_id="p"), []).parents["size"].to_pylist() == [size]


def test_children_that_ended_at_no_known_time_do_not_swell_their_parent():
    orders = orders_of(("b", 0.5, 10, None), ("a", 1, 10, 8)).assign(parent_id="p", status="Canceled")
    assert audited(orders).parents.select(["size", "status"]).to_pylist() == [{"size": 10, "status": "ok"}]


def test_a_fill_with_no_time_earns_its_spread_against_the_mid_at_its_order_s():
    (parent,) = audited(ORDERS.assign(parent_id="p", filled=5), None).parents.to_pylist()
    assert (parent["spread_total"], parent["impact_total"]) == pytest.approx((-0.025, 0))


def test_fills_alone_keep_their_own_parents():
    fills = fills_of(("", 6, 5), ("", 6, 3)).drop(columns="order_id").assign(side="buy", parent_id=["p", "q"])
    assert audited(None, fills).parents["size"].to_pylist() == [5, 3]


def test_a_parent_s_own_row_gives_its_time_and_size():
    orders = orders_of(("p", 0.5, 40, None), ("a", 1, 10, 8)).assign(price=[None, 100.0], parent_id=[None, "p"])
    found = audited(orders)
    assert found.parents.select(["size", "filled", "ts"]).to_pylist() == [{"size": 40, "filled": 5, "ts": orders.ts[0]}]
    assert found.orders["status"].to_pylist() == ["parent", "ok"]


def test_a_child_is_not_taken_for_a_parent_because_both_are_numbered_from_zero():
    found = audited(orders_of((0, 0.5, 10, 0.7), (1, 1, 10, 8)).assign(parent_id=0), [])
    assert found.parents["children"].to_pylist() == [2]


def test_a_parent_with_both_sides_has_no_shortfall():
    orders = pd.concat([ORDERS, ORDERS.assign(order_id="b", side="sell", price=100.01)]).assign(parent_id="p")
    assert audited(orders).parents.select(["shortfall", "status"]).to_pylist() == [
        {"shortfall": None, "status": "both sides"}
    ]


@cache
def planted(scale, count=None, seed=0):
    """Parents cross in ten slices, and each fill is dearer by `scale` times the impact that is expected of it."""
    model, (book, trades) = (
        published(),
        (table.to_pandas() for table in lob.simulate(published(), days=12, levels=10, seed=seed)),
    )
    starts = book.ts[book.ts.dt.strftime("%H:%M").between("10:00", "15:30")].dt.floor("9min").unique()[1:count]
    draw = np.random.default_rng(seed)
    parents = pd.DataFrame({"ts": starts, "side": draw.choice(["buy", "sell"], len(starts)), "horizon": 60})
    parents["size"] = draw.choice([500, 1000, 2000], len(starts))
    costs = quietly(lob.estimate_costs, model, parents, book=book, trades=trades, slices=SLICES).to_pandas()
    children = costs.loc[costs.index.repeat(SLICES)].rename_axis("parent_id").reset_index()
    children["ts"] += pd.to_timedelta(6 * (children.index % SLICES), "s")
    paid = children.immediate_cost + (scale - 1) * children.immediate_impact
    prices = mids_at(book, children.ts) + np.where(children.side == "buy", 1, -1) * paid
    orders = children[["parent_id", "ts", "side"]].assign(order_id=children.index, size=children["size"] / SLICES)
    return quietly(
        lob.audit, model, book, orders.assign(ended=orders.ts, type="market"), orders.assign(price=prices), trades
    )


@pytest.mark.parametrize("scale", [0.4, 1, 2.5])
def test_a_planted_scale_of_impact_is_recovered(scale):
    audit = planted(scale)
    (fit,) = audit.tables["impact"].to_pylist()
    assert fit["impact_scale_low"] < scale < fit["impact_scale_high"] < fit["impact_scale_low"] + 0.6
    assert audit.impact_scale == fit["impact_scale"]
    assert (said(audit, "give impact_scale="), said(audit, "The parents' cost of trading")) == (scale != 1,) * 2


def test_few_parents_give_no_scale():
    assert planted(2.5, count=12).impact_scale is None


def test_a_cost_takes_the_scale():
    plain, scaled = (
        quietly(lob.estimate_cost, published(), "buy", 5000, 600, slices=10, impact_scale=k) for k in (1, 2.5)
    )
    assert plain.immediate.impact > 0
    assert scaled.immediate.impact == pytest.approx(2.5 * plain.immediate.impact)
    assert scaled.immediate.cost - plain.immediate.cost == pytest.approx(1.5 * plain.immediate.impact)


def test_gains_that_we_did_not_predict_are_flagged():
    """The plain venue's price ignores its trades, so its fills suffer none of the model's adverse selection."""
    assert said(quietly(lob.audit, MODEL, *traded("pro_rata", 0.02, 1.5)), "Resting fills gained 0.5")


def test_gains_in_the_model_s_own_market_are_not():
    book, trades = (table.to_pandas() for table in lob.simulate(published(), days=3))
    model = quietly(lob.calibrate, book, trades)
    parents = pd.DataFrame({"ts": book.ts[100:-100:20], "side": "buy", "size": 1})
    done = quietly(lob.backtest_execution, model, book, parents, trades, "join", horizon=10)
    audit = quietly(lob.audit, model, book, done.orders, done.fills, trades)
    assert audit.tables["places"]["gain_low"][-1].is_valid
    assert not said(audit, "Resting fills gained")
