"""A rerun reads only the days that changed, and gives the model of a full run."""

import shutil

import pytest

from lob_equilibrium_plugin.universe import run
from universe.markets import calibrated, models_in, write_day

FLOW = {"method": "flow"}


def manifest_of(folder, days):
    return {"symbol": ["AI"] * len(days), "book": [f"{folder}/data/AI/2024-01-{day:02}-*" for day in days]}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    for day in range(2, 14):
        write_day(folder / "data" / "AI", day)
    calibrated(manifest_of(folder, range(2, 14)), folder / "out", **FLOW)
    return folder


@pytest.fixture
def rerun(first_run, tmp_path, monkeypatch):
    """Runs again on some of the days, from what the first run left, and returns the days that it read."""
    read, gather_day = [], run.gather_day
    monkeypatch.setattr(run, "gather_day", lambda day, days: read.append(int(day.label[-2:])) or gather_day(day, days))
    shutil.copytree(first_run / "out", tmp_path / "out")

    def again(days, full=None, **options):
        manifest = manifest_of(first_run, days)
        calibrated(manifest, tmp_path / "out", **FLOW | options)
        were_read = read.copy()
        if full is None:
            calibrated(manifest, full := tmp_path / "full", **FLOW | options)
        assert models_in(tmp_path / "out") == models_in(full) != {}
        return were_read

    return again


def test_a_window_that_rolls_reads_only_its_new_day(first_run, rerun):
    write_day(first_run / "data" / "AI", 14)
    assert rerun(range(3, 15)) == [14]


def test_a_day_that_was_kept_whole_shrinks_as_the_days_grow(first_run, tmp_path):
    for days in ([2], range(2, 14)):
        calibrated(manifest_of(first_run, days), tmp_path, **FLOW)
    assert models_in(tmp_path) == models_in(first_run / "out")
    assert (tmp_path / "days/AI.zip").stat().st_size < 1.01 * (first_run / "out/days/AI.zip").stat().st_size


def test_another_noise_law_reads_nothing(rerun):
    assert rerun(range(2, 14), noise="shape") == []


def test_other_hours_read_everything(rerun):
    assert rerun(range(2, 14), hours="09:30-10:00") == list(range(2, 14))


def test_days_that_kept_too_little_for_a_far_shorter_window_are_read_again(rerun):
    assert rerun([2, 3, 4]) == [2, 3, 4]


@pytest.mark.parametrize("damage", [lambda kept: kept[:-99], lambda kept: kept[:5000] + bytes(9) + kept[5009:]])
def test_damaged_statistics_are_gathered_again(first_run, rerun, tmp_path, damage):
    kept = tmp_path / "out" / "days" / "AI.zip"
    kept.write_bytes(damage(kept.read_bytes()))
    shutil.rmtree(tmp_path / "out" / "models")  # or nothing would need to be done
    assert rerun(range(2, 14), full=first_run / "out") == list(range(2, 14))
