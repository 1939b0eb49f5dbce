import json
import pickle
import random
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lob_equilibrium_plugin as lob
from support import REFERENCE, SECOND, T0, adapting_model, book_frame, published, quietly, saved_flow_model

BOOK = book_frame(
    [
        (0, [(10.00, 300), (9.98, 150), (9.96, 90)], [(10.02, 100), (10.04, 150), (10.06, 80)]),
        (2, [(10.00, 200), (9.98, 150), (9.96, 90)], [(10.04, 250), (10.06, 80), (10.08, 60)]),
    ]
)
TRADES = pd.DataFrame({"ts": [T0 + 2 * SECOND], "price": 10.02, "size": 100.0, "side": "buy"})
ORDERS = pd.DataFrame(
    {
        "ts": [T0 + SECOND] * 2 + [T0 + 3 * SECOND] * 3,
        "side": ["buy", "sell", "buy", "sell", "sell"],
        "price": [10.00, 10.02, 9.98, 10.02, 10.04],
        "size": [0, 50, 0, 0, 400],
        "queue_ahead": [0, None, 70, None, 100],
    }
)


def answers(model):
    found = quietly(lob.value_orders, model, BOOK, ORDERS, TRADES, 20).to_pydict()
    cost = quietly(lob.estimate_cost, model, "buy", 300, 60)
    return {name: found[name] for name in list(found)[5:-1]} | {
        "costs": [cost.immediate.cost, cost.passive.cost, cost.static.cost],
        "market": [model.mean_spread, model.informed_share, model.best_queue_value(), model.mean_time_to_trade()],
    }


def adapted_answers(model):
    """Value orders over half an hour of a market that is made by formula, so that it can never change."""
    seconds = np.arange(1800)
    bids, sizes = 10 + 0.02 * np.round(2 * np.sin(seconds / 17)), 150 + np.round(100 * np.sin(seconds / 3))
    book = book_frame(
        [(t, [(bid, size)], [(bid + 0.02, 300 - size)]) for t, bid, size in zip(seconds, bids, sizes, strict=True)]
    )
    trades = {"ts": book.ts[::7] + SECOND // 2, "price": book.bid_price_0[::7], "size": 90.0, "side": "sell"}
    orders = {"ts": book.ts[::400], "price": book.bid_price_0[::400], "side": "buy", "queue_ahead": 20.0}
    found = quietly(lob.value_orders, model, book, pd.DataFrame(orders), pd.DataFrame(trades)).to_pydict()
    cost = quietly(lob.estimate_cost, model, "buy", 300, 60, book=book, slices=2).passive
    return {f"adapted {name}": found[name] for name in ("fill_probability", "order_value")} | {
        "live costs": [cost.cost - cost.impact, cost.std]
    }


@pytest.mark.parametrize("method", ["paper", "flow"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_format_opens_whole_and_gives_the_values_that_it_always_has(version, method, tmp_path):
    path = REFERENCE / f"format{version}_{method}.json"
    model, expected = lob.load(path), json.loads((REFERENCE / f"format{version}_values.json").read_text())[method]
    if version > 1:  # the impact of slices has been corrected since, and the rest of their cost must stand
        cost, std, impact = expected["live costs"]
        expected["live costs"] = [cost - impact, std]
    for name, values in (answers(model) | (adapted_answers(model) if version > 1 else {})).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-5, atol=1e-9, err_msg=name)
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize("make", [published, saved_flow_model, adapting_model])
def test_a_model_reads_back_equal_and_crosses_processes(make, tmp_path):
    model = make()
    model.save(tmp_path / "model.json")
    assert lob.load(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    published().save(path)

    def fill_the_disk(scratch, text, **_):
        scratch.write_bytes(text[:50].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(lob.LobError, match="No space left"):
        saved_flow_model().save(path)
    assert (list(tmp_path.iterdir()), lob.load(path)) == ([path], published())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(encoding, tmp_path):
    (tmp_path / "model.json").write_text((REFERENCE / "format1_flow.json").read_text(), encoding, newline="\r\n")
    assert lob.load(tmp_path / "model.json") == saved_flow_model()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "is not JSON"),
        (lambda text: text[:900], "is not JSON"),
        (lambda text: "[" * 100_000, "is not JSON"),
        (lambda text: "[1]", "not a model"),
        (lambda text: text + " " * 5_000_000, "too large"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "format 4.*Upgrade"),
        (lambda text: text.replace('"tick": 0.02', '"tick": NaN'), "tick must be a finite number"),
        (lambda text: text.replace('"jump_rate"', '"rate"', 1), "'jump_rate' is missing"),
    ],
)
def test_a_bad_file_is_an_error_that_names_it(damage, message, tmp_path):
    (tmp_path / "bad.json").write_text(damage((REFERENCE / "format1_flow.json").read_text()))
    with pytest.raises(lob.ModelFileError, match=rf"bad\.json.*{message}"):
        lob.load(tmp_path / "bad.json")


@pytest.mark.parametrize("version", [1, 2])
def test_any_one_wrong_value_gives_a_model_that_prints_or_our_own_error(version, tmp_path):
    chooser, refused = random.Random(0), 0
    for _ in range(150):
        saved = holder = json.loads((REFERENCE / f"format{version}_flow.json").read_text())
        key = chooser.choice(list(holder))
        while isinstance(holder[key], dict) and holder[key] and chooser.random() < 0.9:
            holder, key = holder[key], chooser.choice(list(holder[key]))
        holder[key] = chooser.choice([None, -1, 0, 1e300, "x", [], {}, [0.5]])
        (tmp_path / "model.json").write_text(json.dumps(saved))
        try:
            assert "Model" in lob.load(tmp_path / "model.json").summary()
        except lob.ModelFileError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("flow coefficients odds constant", 1000),
        ("flow coefficients odds slope", -3),
        ("flow coefficients odds volume_ahead", 2),
        ("evidence quality last_ts", 10**30),
        ("costs variances", [1.0]),
        ("costs impact", -1),
        ("costs day timezone", "Nowhere/Else"),
        ("costs depth behind", []),
    ],
)
def test_a_value_that_no_calibration_gives_is_refused(path, value, tmp_path):
    saved, (*keys, last) = json.loads((REFERENCE / "format2_flow.json").read_text()), path.split()
    reduce(dict.get, keys, saved)[last] = value
    (tmp_path / "model.json").write_text(json.dumps(saved))
    with pytest.raises(lob.ModelFileError, match="is damaged"):
        lob.load(tmp_path / "model.json")
