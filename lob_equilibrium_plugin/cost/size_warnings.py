"""Warnings about an order's size and pace: where they go beyond the evidence, or beyond what the model has learnt."""

from collections.abc import Iterator

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.cost.timetable import ASSUMED_DAY, Timetable, day_length, own_daily_volume, whole_day
from lob_equilibrium_plugin.equilibrium.order_life import MAX_HORIZON
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.valuation.typical_books import best_queue

_LARGE_SHARE = 0.25  # of the volume, past which published studies have few orders
_SHORTEST_WINDOW = 60.0  # seconds, over which a quicker order's share of the volume is judged
_PLAUSIBLE_MULTIPLES = (0.5, 200.0)  # of the data's own daily volume


def size_warnings(
    model: Model, timetable: Timetable, sizes: Floats, daily_volume: float, extrapolated: Floats
) -> Iterator[tuple[int, str]]:
    """Yield each order's row and warning. `sizes` is [slice, order]."""
    size, rate, is_sliced = sizes.sum(axis=0), daily_volume / day_length(model), len(sizes) > 1
    window = np.maximum(timetable.horizon, _SHORTEST_WINDOW)
    overall = size / (rate * timetable.conditions.volume * window)
    peak = (sizes / (rate * timetable.by_slice.volume * np.maximum(timetable.interval, _SHORTEST_WINDOW))).max(axis=0)
    for row in np.flatnonzero(np.maximum(overall, peak) > _LARGE_SHARE * (1 + 1e-6)).tolist():
        if overall[row] > _LARGE_SHARE:
            pace = f"This size is {overall[row]:.0%} of the typical volume in {window[row]:,.0f} s."
        else:
            pace = f"One slice is {peak[row]:.0%} of the typical volume in its interval."
        yield row, f"{pace} There is little evidence on impact past {_LARGE_SHARE:.0%}, so it may cost more. Go slower."
    for row in np.flatnonzero(size > _LARGE_SHARE * daily_volume).tolist():
        yield row, f"This size is {size[row] / daily_volume:.0%} of a day's volume, so its impact is extrapolated."
    for row in np.flatnonzero(extrapolated > 0.005).tolist():
        order = "the slices' volume, if they cross," if is_sliced else "an immediate order"
        yield row, f"{extrapolated[row]:.0%} of {order} is priced past the depth that was seen."
    for row in np.flatnonzero((timetable.interval > MAX_HORIZON) & (timetable.resting_time == MAX_HORIZON)).tolist():
        yield row, "Fills are modelled for an hour at most, so each slice crosses by then. Give a schedule, or slices."
    if messages := list(_gaps_in_the_model(model, daily_volume)):
        has_impact = is_sliced | (size > best_queue(model))
        yield from ((row, message) for row in np.flatnonzero(has_impact).tolist() for message in messages)


def _gaps_in_the_model(model: Model, daily_volume: float) -> Iterator[str]:
    own, (least, most) = own_daily_volume(model), _PLAUSIBLE_MULTIPLES
    if not least <= daily_volume / own <= most:
        yield f"daily_volume is {daily_volume / own:.2g} times that of the model's data. Are both in the same unit?"
    if model.evidence is None:
        return
    if model.version < 3:
        lacks = "the book's rate of recovery and the size at which impact turns concave"
        more = "" if model.cost_fit else " It has no intraday profile either."
        yield f"A model of format {model.version} lacks {lacks}, so both are inferred.{more} Calibrate again."
    if not model.evidence.volume_rate:
        yield "The model's data had no trades, so the volume and the impact are only implied. Calibrate with trades."
    if model.cost_fit and not whole_day(model):
        yield f"Calibration saw only part of a day, so a day is taken to be {ASSUMED_DAY / 3600:g} such hours."
