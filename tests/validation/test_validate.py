import json

import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from support import STOCKS, published, quietly, real_market, real_model, saved_flow_model, simulated


def verdicts(result):
    return {each.output: each.verdict for each in result.verdicts}


@pytest.fixture(scope="module")
def result():
    return lob.validate(published(), *simulated(days=10, seed=5))


def test_the_true_model_is_trusted_on_its_own_simulated_market(result):
    # The simulated mid takes far longer than ten seconds to reach the efficient price, so that verdict stays open.
    assert {verdict for output, verdict in verdicts(result).items() if output != "fair value"} == {"trust"}
    curve = result.tables["up_moves"].to_pandas()
    assert list(curve.predicted) == pytest.approx(list(curve.realised), abs=0.02)


def test_the_summary_ends_with_the_verdict_and_the_result_is_json(result):
    assert result.summary().split("\n\n")[-1].startswith("Verdict")
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["fill_deciles"]) == 30


def test_a_wrong_model_is_not_trusted():
    wrong = STOCKS["medium"]["parameters"] | {"jump_rate": 0.5, "noise_sigma": 900, "half_spread": 0.02}
    found = verdicts(lob.validate(lob.Model.from_parameters(**wrong), *simulated()))
    for output in ("fills within 10 s", "up-move probability", "depth near the best", "mean spread"):
        assert found[output] == "do not trust", output


def test_without_trades_fills_are_not_judged():
    found = verdicts(lob.validate(published(), simulated().book))
    assert found["fills and order value"] == found["time between trades"] == "not checked"


def test_data_that_the_model_was_calibrated_on_is_called_out():
    assert any("flatter" in note for note in lob.validate(saved_flow_model(), *simulated()).notes)


def test_order_by_order_data_gives_the_true_fill_rates_and_values():
    folder = real_market("sse-600961")
    found = quietly(lob.validate, real_model("sse-600961"), folder / "events.parquet")
    assert found.exact_queues
    truth = pd.read_parquet(folder / "probes.parquet").query("level == 0")
    for row in found.tables["order_value"].to_pylist()[:3:2]:
        assert row["low"] < truth[truth.position == row["position"]].gain.fillna(0).mean() * 100 < row["high"]


def test_other_hours_of_the_same_file_are_not_called_an_overlap():
    model = quietly(lob.calibrate, *simulated(), method="paper", hours="09:30-13:00")
    assert not any("flatter" in note for note in lob.validate(model, *simulated(), hours="13:00-16:00").notes)


def test_an_opening_call_is_left_out_as_in_calibration():
    pytest.importorskip("databento")
    path = real_market("cme-ESH4").parents[1] / "formats" / "databento" / "esh4-glbx-mdp3-20231225.mbo.dbn.zst"
    spread = lob.validate(real_model("cme-ESH4"), path).tables["market"].to_pylist()[0]
    assert spread["realised"] == pytest.approx(spread["predicted"], rel=0.01)
