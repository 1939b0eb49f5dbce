"""The scoring in benchmarks/accuracy, behind the figures of docs/accuracy.md."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from estimates import our_scores, rival_scores
from lob_equilibrium_plugin.cli.app import app
from markets import Market, markets_in
from scores import Scorer
from support import real_market
from truth import probes_of

START = pd.Timestamp("2024-01-02 10:00", tz="UTC")


def table(columns, rows):
    frame = pd.DataFrame(rows, columns=columns.split())
    return frame.assign(ts=START + pd.to_timedelta(frame.ts, "s"))


def test_a_probe_fills_when_an_order_behind_it_trades_or_the_other_side_arrives():
    book = table("ts bid_price_0 ask_price_0", [(0, 10, 11), (90, 8, 9), (130, 8, 9)])
    events = [(0, "add", 1), (1, "add", 2), (61, "add", 3), (62, "fill", 1), (63, "fill", 2), (64, "fill", 3)]
    events = table("ts action order_id", events).assign(side="buy", price=10, size=5)
    bids = probes_of(book, None, events, 1).query("side == 'buy'")
    assert bids.position.tolist() == ["front", "middle", "back", "back", "back"]
    assert bids.queue_ahead.tolist() == [0, 5, 10, 0, 0]
    np.testing.assert_allclose(bids.wait, [2, 3, 4, 30, np.nan])
    np.testing.assert_allclose(bids.gain, [0.5, 0.5, 0.5, -0.5, np.nan])


@pytest.mark.parametrize("name", ["cme-ESH4", "nasdaq-INTC"])
def test_the_outcomes_are_those_that_came_with_a_real_market(name):
    market = Market(real_market(name))
    ours = probes_of(market.book, market.trades, market.events and pd.read_parquet(market.events), market.tick)
    columns = ["price", "queue_ahead", "wait", "gain", "later_mid"]
    np.testing.assert_allclose(ours[columns], market.all_probes[columns], atol=1e-6)


def test_any_folder_of_markets_can_be_scored(tmp_path):
    assert CliRunner().invoke(app, ["simulate", "-o", str(tmp_path / "simulated")]).exit_code == 0
    (market,) = markets_in([str(tmp_path)], "")
    scorer = Scorer(market)
    found = our_scores(scorer, market.model) | rival_scores(scorer)
    assert all(
        abs(found[name]) < 0.1 for name in found if name != "Slope"
    )  # a front probe's fate is mostly chance here
    filled = scorer.filled(10)
    assert (scorer.skill(filled[scorer.later], filled), scorer.slope(2 * scorer.value[scorer.later])) == pytest.approx(
        (1, 0.5)
    )
