"""Warnings about an order's time: hours that were not seen, a book that has stopped, or zones that may differ."""

from collections.abc import Iterator

import numpy as np

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.cost.timetable import Timetable, day_length, whole_day
from lob_equilibrium_plugin.model.cost_fit import DAY_SECONDS, clock_time
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.valuation.outlook import LiveBooks, has_a_past, oldest_book, times_of_day

_ALONG_THE_HORIZON = np.linspace(0, 1, 9)


def unseen_hours(model: Model, times: Floats, horizon: Floats) -> Iterator[tuple[int, str]]:
    """Yield the orders that arrive, or are still open, at a time of day that calibration did not see."""
    if model.cost_fit is None or not len(rows := np.flatnonzero(~np.isnan(times))):
        return
    day = model.cost_fit.day
    seen = day.has_seen((times[rows, None] + horizon[rows, None] * _ALONG_THE_HORIZON) % DAY_SECONDS)
    if seen.all():
        return
    outside = f"outside the hours that calibration saw ({day.hours()}), so the nearest of them stands in."
    for row in rows[~seen[:, 0]].tolist():
        yield row, f"{clock_time(times[row])} is {outside} Calibrate on data of that time, or give the recent books."
    for row in rows[seen[:, 0] & ~seen.all(axis=1)].tolist():
        yield row, f"Part of the horizon is {outside} If the market is closed then, shorten the horizon."


def late_starts(model: Model, asked: Floats, times: Floats, horizon: Floats) -> Iterator[tuple[int, str]]:
    """Yield the schedules that start at another time of day than the one asked for."""
    for row in np.flatnonzero(np.isnan(asked) & ~np.isnan(times) & (horizon < day_length(model))).tolist():
        yield row, "No time was given, so this starts at the open. Other schedules take the day's mean."
    if day := whole_day(model):
        for row in np.flatnonzero(~np.isnan(asked) & (asked != times)).tolist():
            closed = f"{clock_time(asked[row])} is outside the hours that calibration saw ({day.hours()})"
            yield row, f"{closed}, so the schedule starts at {clock_time(times[row])}."


def trading_hours(model: Model, timetable: Timetable) -> Iterator[tuple[int, str]]:
    """Yield the sliced orders that start while the market may be closed, or that run through a break or a night."""
    if len(timetable.starts) == 1:
        return
    day, start = whole_day(model), timetable.starts[0]
    hours = f"{day.hours()}, the hours that calibration saw" if day else "the hours of trading"
    if day:
        for row in np.flatnonzero(~np.isnan(start) & ~day.has_seen(start)).tolist():
            advice = "If it is closed, this cost is wrong: give no book, and it will wait for the open."
            yield row, f"The schedule starts outside {hours}, and takes the market to be open from then on. {advice}"
    takes_days = np.isnan(start) & (timetable.horizon > day_length(model))
    for row in np.flatnonzero(timetable.is_paused | takes_days).tolist():
        yield row, f"The schedule pauses outside {hours}. `std` leaves out those gaps."


def live_warnings(model: Model, live: LiveBooks, horizon: Floats) -> Iterator[tuple[int, str]]:
    times = times_of_day(model, live.market_states["ts"])
    yield from unseen_hours(model, np.where(has_a_past(model, live), np.nan, times), horizon)
    ages = np.broadcast_to(live.age, times.shape)
    for row in np.flatnonzero(ages > oldest_book(model)).tolist():
        yield row, f"The book is {ages[row] / SECOND:,.0f} s old, far over the typical gap. Give a later one."


def zone_warnings(model: Model, zone: str | None, is_naive: bool = False) -> Iterator[str]:
    """Compare calibration's clock with that of some timestamps, which are in `zone`, or name no zone at all."""
    if model.cost_fit is None:
        return
    own = model.cost_fit.day.timezone
    if own is None and zone not in (None, "UTC"):
        yield (
            f"These timestamps are in {zone}, but calibration's named no zone, so the day's profile is in UTC. "
            "If they were local times, calibrate again with --timezone."
        )
    elif is_naive and own not in (None, "UTC"):
        yield f"The book's timestamps name no zone, and were taken as UTC. If they are local, give --timezone {own}."


def times_in_another_zone(model: Model, zone: str | None) -> Iterator[str]:
    """With no date, a time of day cannot be carried between zones, whose clocks change on different days."""
    own = model.cost_fit and model.cost_fit.day.timezone
    if own and zone not in (None, own):
        yield f"Times of day are taken in {own}, the calibration's zone, and not in {zone}. Give full timestamps."
