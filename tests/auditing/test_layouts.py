"""One history gives one audit, whichever broker wrote it down, and however many repeats and corrections it has."""

import random

import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from auditing import layouts
from auditing.layouts import OF_FILLS_ALONE, WITH_ORDERS, WITHOUT_FEES, history
from replay.venue import MODEL
from support import quietly

OF_ORDERS = [
    "rested",
    "filled",
    "wait",
    "queue_ahead",
    "replayed_filled",
    "taken",
    "slippage",
    "value_if_kept",
    "place",
]
OF_FILLS = ["spread_earned", "adverse_selection_10s", "liquidity"]
_USUAL = ("could be replayed", "cannot be identified")


def audited(layout, seed, folder):
    orders, book, trades = history(seed)
    return quietly(lob.audit, MODEL, book, *layout(orders, random.Random(seed), folder), trades, latency=0)


def standing(table, columns):
    """Return the rows that count, in an order that does not depend on the file's."""
    frame = table.to_pandas()
    frame = frame[frame.outcome.notna() if "outcome" in frame else frame.status == "ok"][columns]
    return (
        frame.astype(object)
        .fillna(-1)
        .map(lambda cell: cell if isinstance(cell, str) else round(cell, 9))
        .pipe(lambda rows: sorted(map(tuple, rows.to_numpy().tolist()), key=str))
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", [*WITH_ORDERS, *OF_FILLS_ALONE], ids=lambda layout: layout.__name__)
def test_every_layout_gives_the_audit_of_the_clean_tables(layout, seed, tmp_path):
    right, found = audited(layouts.clean, seed, tmp_path), audited(layout, seed, tmp_path)
    of_fills = OF_FILLS + ([] if layout in WITHOUT_FEES else ["fees", "markout_10s"])
    assert standing(found.fills, of_fills) == standing(right.fills, of_fills)
    if layout in WITH_ORDERS:
        assert standing(found.orders, OF_ORDERS) == standing(right.orders, OF_ORDERS)
    money, right_money = (each.tables["money"].to_pandas().set_index("figure") for each in (found, right))
    pd.testing.assert_series_equal(money.loc["value traded"], right_money.loc["value traded"])
    assert [warning for warning in found.warnings if not any(each in warning for each in _USUAL)] == []
    assert found.reconciled["repeated fills dropped"] > 0


def test_the_clean_tables_give_what_was_planted(tmp_path):
    orders, found = history(0)[0], audited(layouts.clean, 0, tmp_path).orders.to_pandas()
    assert found.filled.tolist() == [order.filled for order in orders]
    assert found.rested.tolist() == [order.ended - order.second for order in orders]


@pytest.mark.parametrize("layout", [layouts.fix_log, layouts.workbook, layouts.alpaca_stream])
def test_what_was_done_is_counted(layout, tmp_path):
    orders, found = history(1)[0], audited(layout, 1, tmp_path)
    mistakes = [fill.mistake for order in orders for fill in order.fills]
    counts = [
        found.reconciled[name] for name in ("fills corrected", "fills busted", "amendments and replacements linked")
    ]
    assert counts == [mistakes.count("mispriced"), mistakes.count("phantom"), sum(each.is_replaced for each in orders)]
    assert min(counts) > 0
    assert f"fills busted: {counts[1]}" in " ".join(found.notes)
