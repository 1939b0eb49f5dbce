import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest

from lob_equilibrium_plugin.cli import main
from support import orders_at_best

DATA = "book.parquet --trades trades.parquet"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    for words in ("simulate -o .", f"calibrate {DATA} -o model.json"):
        subprocess.run([sys.executable, "-m", "lob_equilibrium_plugin", *words.split()], cwd=folder, check=True)
    orders_at_best(pd.read_parquet(folder / "book.parquet"), 200, size=50).to_csv(folder / "orders.csv", index=False)
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(words, status=0):
        monkeypatch.setattr(sys, "argv", ["lob-eq", *words.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in words else err if status else out

    return run


def test_the_demo_says_that_it_is_simulated_and_recovers_its_parameters(run):
    assert "SIMULATED" in run("demo")
    shown = run("demo --json")
    assert all(abs(row["recovered"] - row["published"]) < 3 * row["std_error"] for row in shown["parameters"])
    probabilities = [row["fill_probability"] for row in shown["ladder"]]
    assert probabilities == sorted(probabilities, reverse=True)


def test_show_gives_what_calibrate_did(run):
    shown = run("show model.json --json")
    assert shown == run(f"calibrate {DATA} --json")
    assert (shown["method"], shown["tick"]) == ("flow", 0.02)
    assert "half_spread" in run("show model.json")


@pytest.mark.parametrize(("verb", "column"), [("value", "queue_value"), ("replay", "realised_gain")])
def test_orders_go_to_a_file_to_json_or_to_the_screen(run, verb, column):
    words = f"{verb} model.json {DATA} --orders orders.csv --horizon 30"
    run(f"{words} -o out.parquet")
    written, printed = pd.read_parquet("out.parquet"), pd.DataFrame(run(f"{words} --json"))
    pd.testing.assert_series_equal(written[column], printed[column].astype(float))
    assert column in run(words)


def test_validate_ends_with_a_verdict(run):
    assert "Verdict" in run(f"validate model.json {DATA}")
    assert run(f"validate model.json {DATA} --horizon 5 --json")["fill_skill"][0]["horizon"] == 5


def test_cost_takes_one_order_or_a_table(run):
    first = run("cost model.json --orders orders.csv --json")[0]
    one = run(f"cost model.json --side buy --size 50 --at {pd.Timestamp(first['ts']):%H:%M} --json")
    assert first["best_cost"] == pytest.approx(one["best"]["cost"])
    assert "clean_up" in run("cost model.json book.parquet --side sell --size 50")


def test_cost_plans_a_parent_order(run):
    worked = run("cost model.json --side buy --size 1e5 --notional --price 20 --participation 0.1 --json")
    assert (worked["size"], worked["participation"]) == pytest.approx((5000, 0.1), rel=0.01)
    weighted = run("cost model.json --side buy --size 600 --horizon 7200 --schedule 3,2,1 --json")
    assert [row["size"] for row in weighted["schedule"]] == pytest.approx([300, 200, 100])


@pytest.mark.parametrize(
    ("words", "tick"),
    [
        ("--to 0.005", 0.005),
        ("--regime us --price 30", 0.005),
        ("--regime us --price 30 --on 2027-01-04", 0.01),
        ("--regime mifid --price 50 --transactions 8999", 0.02),
        ("--regime tokyo-topix500 --price 1000.5", 0.5),
    ],
)
def test_tick_forecasts_a_spread_with_no_model(run, words, tick):
    (row,) = run(f"tick --spread 0.012 --tick 0.01 {words} --json")["sweep"]
    assert (row["tick"], row["mean_spread"]) == pytest.approx((tick, 0.002 + tick))


def test_tick_compares_one_tick_or_sweeps(run):
    assert run("tick model.json --to 0.01 --json")["after"]["tick"] == 0.01
    assert "Advised tick" in run("tick model.json --to 0.01 --to 0.05")


def test_plugins_lists_every_kind(run):
    assert {row["kind"] for row in run("plugins --json")} == {
        "value estimator",
        "fill model",
        "tick analyzer",
        "adapter",
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate missing.parquet -o new.json", "missing.parquet"),
        ("calibrate orders.csv -o new.json", "orders.csv"),
        ("calibrate book.parquet --method best -o new.json", "Choose from: flow, paper"),
        ("calibrate book.parquet --hours noon -o new.json", "noon"),
        ("calibrate book.parquet -o book.parquet", "is also an input"),
        ("calibrate . -o book.parquet", "is also an input"),
        ("value model.json *.parquet --orders orders.csv -o trades.parquet", "is also an input"),
        ("calibrate book.parquet -o nowhere/new.json", "a folder that exists"),
        ("show book.parquet", "book.parquet is"),
        ("value model.json book.parquet --orders book.parquet -o new.parquet", "side"),
        ("value model.json book.parquet --orders orders.csv -o new.xlsx", ".parquet"),
        ("value model.json book.parquet --orders orders.csv --horizon -1 -o new.csv", "horizon"),
        ("replay model.json book.parquet --orders orders.csv --cancel-rule fifo", "Choose from: matched"),
        ("cost model.json --side buy", "Give --side and --size"),
        ("tick --to 0.01", "Give a model"),
        ("tick model.json --regime mifid --price 5", "--band"),
        ("simulate -o model.json", "Cannot make the folder"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, folder, words, message):
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    said = run(words, status=1)
    assert said.startswith("Error: ")
    assert said.count("\n") == 1
    assert message in said
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == before


def test_progress_shows_on_stderr_in_a_terminal_only(folder):
    words = [sys.executable, "-m", "lob_equilibrium_plugin", "calibrate", "book.parquet", "--method", "paper", "--json"]
    screen, terminal = pty.openpty()
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):  # which is how Linux ends a terminal's output
            while batch := os.read(screen, 4096):
                shown += batch
        printed = process.stdout.read()
    os.close(screen)
    assert b"Calibrating" in shown
    piped = subprocess.run(words, cwd=folder, capture_output=True, check=True)
    assert b"Calibrating" not in piped.stderr
    assert piped.stdout == printed


def test_help_imports_nothing_heavy():
    code = "import sys, lob_equilibrium_plugin.cli.app; print(*{'numpy', 'pyarrow', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_simulate_replaces_only_its_own_files(run, tmp_path):
    for _ in range(2):
        run(f"simulate --seconds 60 -o {tmp_path}")
    pd.read_parquet(tmp_path / "book.parquet").to_parquet(tmp_path / "book.parquet")
    assert "is not from this command" in run(f"simulate --seconds 60 -o {tmp_path}", status=1)


def test_orders_in_the_data_folder_are_not_taken_for_trades(run, folder, tmp_path):
    for name in ("book.parquet", "orders.csv"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    run(f"value model.json {DATA} --orders orders.csv -o {tmp_path}/out.parquet")
    assert run(f"calibrate {tmp_path} --method paper --json")["data"]["trades"] == 0


def test_the_screen_shows_an_orders_own_columns_under_their_own_names(run, tmp_path):
    pd.read_csv("orders.csv").set_axis(["Time", "B/S", "Limit Price", "Qty"], axis=1).to_csv(tmp_path / "mine.csv")
    assert "Limit Price" in run(f"value model.json {DATA} --orders {tmp_path}/mine.csv")


def test_inspect_says_how_files_are_read_and_writes_what_it_read(run, folder):
    book, trades = (pd.read_parquet(folder / f"{name}.parquet") for name in ("book", "trades"))
    trades.rename(columns={"size": "amount"}).assign(note=1).to_csv(folder / "tape.csv", index=False)
    shown = run("inspect book.parquet --trades tape.csv -o seen --json")
    stood = -book.ts.diff(-1).dt.total_seconds().fillna(0)
    spread = (stood * (book.ask_price_0 - book.bid_price_0)).sum() / stood.sum()
    assert (shown["tick"] * shown["mean_spread_in_ticks"], shown["volume"]) == pytest.approx(
        (spread, trades["size"].sum())
    )
    assert (shown["files"][1]["columns"]["trades"]["size"], shown["files"][1]["unread"]) == ("amount", ["note"])
    assert shown["sessions"][0][0] == "2024-01-02 09:30:00"
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "seen/book.parquet"), book.assign(halted=False))
    assert "The first rows of the trades" in run(f"inspect {DATA}")


def test_inspect_replaces_no_input_and_no_file_of_the_users(run):
    assert "not from this command" in run(f"inspect {DATA} -o .", status=1)
    run(f"inspect {DATA} -o again")
    assert "also an input" in run("inspect again -o again", status=1)


def test_inspect_shows_a_file_that_it_cannot_read(folder):
    (folder / "odd.csv").write_text("when,what\n1,[bold]x\n")
    words = [sys.executable, "-m", "lob_equilibrium_plugin", "inspect", "odd.csv"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    assert (done.returncode, "[bold]x" in done.stdout, "no column for ts" in done.stderr) == (1, True, True)


@pytest.mark.parametrize("flags", ["--hours 10:00-11:00 --hours 11:00-12:00", "--column ts=a --column ts=b"])
def test_a_flag_that_is_given_twice_is_not_dropped_in_silence(flags, run):
    assert f"Warning: {flags.split()[0]}" in run(f"inspect missing.csv {flags}", status=1)


def test_audit_prints_its_answers_and_writes_its_rows_and_page(run, folder):
    orders = pd.read_csv(folder / "orders.csv").rename_axis("order_id").reset_index().assign(desk="<b>=1")
    orders.to_csv(folder / "own.csv", index=False)
    run(f"replay model.json {DATA} --orders own.csv --horizon 60 -o replayed.parquet")
    found = pd.read_parquet("replayed.parquet")
    ended = found.ts + pd.to_timedelta(found.wait.fillna(60), "s")
    orders.assign(ended=ended).to_csv("own.csv", index=False)
    orders.assign(ts=ended, size=found.filled)[found.filled > 0].to_csv("fills.csv", index=False)
    words = f"audit model.json {DATA} --orders own.csv --fills fills.csv --backtest --by desk"
    shown = run(f"{words} --json -o audited.csv --report audit.html")
    assert (shown["orders"], shown["rules"][0]["agreement"], shown["groups"][0]["group"]) == (len(orders), 1, "<b>=1")
    assert pd.read_csv("audited.csv").replayed_filled.tolist() == pytest.approx(found.filled.tolist())
    page = (folder / "audit.html").read_text(encoding="utf-8")
    assert ("What the resting fills earned" in page, "&lt;b&gt;=1" in page, "<b>=1" in page) == (True, True, False)
    assert "What did cancelling cost or save?" in run(words)
    assert "is also an input" in run(f"{words} -o fills.csv", 1)


def test_backtest_compares_algorithms_and_writes_children_that_audit_reads(run, folder):
    parents = pd.read_csv(folder / "orders.csv").drop(columns="price").assign(parent_id="=1+1")
    parents.to_csv(folder / "parents.csv", index=False)
    words = f"backtest model.json {DATA} --parents parents.csv --slices 2 --lot-size 1"
    shown = run(f"{words} --algo cross --algo model --json -o done.csv --report backtest.html")
    done = pd.read_csv("done.csv")
    assert shown["algos"][1]["shortfall"] == pytest.approx(done.shortfall[done.algo == "model"].mean() / 0.02)
    assert set(done.parent_id) == {"'=1+1"}
    assert "Shortfall by algorithm" in (folder / "backtest.html").read_text(encoding="utf-8")
    assert "leaves out impact" in run(f"{words} --children children.csv --fills made.csv")
    audited = run(f"audit model.json {DATA} --orders children.csv --fills made.csv --json")
    assert audited["orders"] == len(pd.read_csv("children.csv"))
    run(f"audit model.json {DATA} --fills made.csv --fill-column fee=+fee --fills-output f.csv --parents-output p.csv")
    assert (len(pd.read_csv("f.csv")), pd.read_csv("p.csv").parent_id[0]) == (len(pd.read_csv("made.csv")), "'=1+1")
    assert "its own file" in run(f"{words} --children same.csv --fills same.csv", 1)


def test_a_cost_takes_the_scale_of_impact(run):
    words = "cost model.json --side buy --size 5000 --slices 10 --json --impact-scale"
    once, twice = (run(f"{words} {scale}")["immediate"]["impact"] for scale in (1, 2))
    assert twice == pytest.approx(2 * once) != 0


def test_alpha_is_a_flag_of_values_and_costs(run):
    for words in (f"value model.json {DATA} --orders orders.csv", f"replay model.json {DATA} --orders orders.csv"):
        flat, rising = (run(f"{words} --alpha {alpha} --json")[0]["fill_probability"] for alpha in (0, 0.01))
        assert rising < flat
    flat, rising = (run(f"cost model.json --side buy --size 9 --alpha {each} --json")["passive"] for each in (0, 0.01))
    assert rising["cost"] > flat["cost"]
