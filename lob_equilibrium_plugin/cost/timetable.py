"""When an order's slices trade, and how busy the market is then. A sliced order's horizon counts only trading time."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.impact import implied_volume_rate
from lob_equilibrium_plugin.model.cost_fit import DAY_SECONDS, SLOT, SLOTS, Conditions, DayProfile, clock_time
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.valuation.outlook import conditions_at

LONGEST_HORIZON = 5e6  # seconds: about two months of a market that never closes
ASSUMED_DAY = 6.5 * 3600
_SHORTEST_DAY = 3 * 3600  # data of fewer hours than this is taken to be only part of a day
_SAMPLES = 48  # the times at which a sliced order's conditions are read, at least
_STEP = 60.0  # seconds, in which the expected volume is added up


@dataclass(frozen=True)
class Timetable:
    """Equal intervals, as [slice, order]. Times are seconds from the first midnight; NaN if no time was given."""

    horizon: Floats  # [order]
    starts: Floats
    by_slice: Conditions
    is_paused: Floats  # [order]: whether it runs through a break or a night
    resting_time: Floats  # [order]: the seconds for which each slice may rest

    @classmethod
    def of(cls, model: Model, start: Floats, horizon: Floats, count: int, longest_rest: float) -> "Timetable":
        resting_time = np.minimum(horizon / count, longest_rest)
        if count == 1:  # an order cannot rest through a break
            conditions = conditions_at(model, (start + resting_time / 2)[None])
            return cls(horizon, start[None], conditions, np.zeros(len(start)), resting_time)
        each = math.ceil(_SAMPLES / count)
        elapsed = (np.arange(count * each)[:, None] + 0.5) * (horizon / (count * each))
        times = _wall_clock(model, start, elapsed)
        by_slice = _mean_conditions(conditions_at(model, times.reshape(count, each, -1)), axis=1)
        starts = _wall_clock(model, start, np.arange(count)[:, None] * (horizon / count))
        return cls(horizon, starts, by_slice, times[-1] > start + horizon, resting_time)

    @property
    def interval(self) -> Floats:
        return self.horizon / len(self.starts)

    @property
    def elapsed(self) -> Floats:
        """The seconds of trading before each slice."""
        return np.arange(len(self.starts))[:, None] * self.interval

    @property
    def worked_time(self) -> Floats:
        """The seconds until each order is done: a single slice does not wait for the end of a longer horizon."""
        return self.horizon if len(self.starts) > 1 else self.resting_time

    @cached_property
    def activity(self) -> Floats:
        """Each interval's length, in seconds of typical volume."""
        return self.by_slice.volume * self.interval

    @cached_property
    def conditions(self) -> Conditions:
        """Their means over each order's horizon."""
        return _mean_conditions(self.by_slice, axis=0)

    def days_and_times(self, order: int) -> dict[str, list[Any]]:
        """Return when each slice starts: its day from 0, and its time of day as text. Both are None if unknown."""
        if np.isnan(self.starts[0, order]):
            return {name: [None] * len(self.starts) for name in ("day", "time")}
        days, seconds = np.divmod(np.round(self.starts[:, order]).astype(int), DAY_SECONDS)
        return {"day": days.tolist(), "time": [f"{clock_time(each)}:{each % 60:02}" for each in seconds.tolist()]}


def whole_day(model: Model) -> DayProfile | None:
    """Return the intraday profile, if it is long enough to show when the market opens and closes."""
    day = model.cost_fit.day if model.cost_fit else None
    return day if day and len(day.slots) * SLOT >= _SHORTEST_DAY else None


def day_length(model: Model) -> float:
    """Return the seconds of trading in a day."""
    day = whole_day(model)
    return len(day.slots) * SLOT if day else ASSUMED_DAY


def opening_time(model: Model) -> float:
    return float(model.cost_fit.day.runs()[0][0] % DAY_SECONDS) if model.cost_fit else np.nan


@lru_cache(maxsize=8)
def volume_rate(model: Model) -> float:
    return (model.evidence and model.evidence.volume_rate) or implied_volume_rate(model.equilibrium, model.order_flow)


def own_daily_volume(model: Model) -> float:
    """Return a day's volume on the venues of the model's data."""
    return volume_rate(model) * day_length(model)


def next_open(model: Model, times: Floats) -> Floats:
    """Move each time of day that is outside the hours of trading to when they next begin."""
    day = whole_day(model)
    if day is None:
        return times
    slots, own = np.array(day.slots), np.nan_to_num(times) // SLOT
    following = slots[np.searchsorted(slots, own) % len(slots)]
    return np.where(np.isnan(times) | (following == own), times, following * SLOT)


def time_to_trade(model: Model, start: float, typical_seconds: float) -> float:
    """Return the trading time from `start` in which the market does this many seconds' worth of typical volume."""
    edges = np.arange(0, min(typical_seconds, LONGEST_HORIZON) + 2 * DAY_SECONDS, _STEP)
    times = _wall_clock(model, np.array([start]), edges[:-1, None] + _STEP / 2)[:, 0]
    done = np.r_[0, np.cumsum(conditions_at(model, times).volume) * _STEP]
    return float(np.interp(typical_seconds, done, edges, right=np.inf))


def _wall_clock(model: Model, start: Floats, elapsed: Floats) -> Floats:
    """Skip the hours that calibration did not see. If a live book is of such hours, the market is open then."""
    day = whole_day(model)
    if day is None or np.isnan(start).all():
        return start + elapsed
    slots, known_start = np.array(day.slots), np.nan_to_num(start)

    def wall(trading_time: Floats) -> Floats:
        days, within = np.divmod(trading_time, len(slots) * SLOT)
        slot, into_slot = np.divmod(within, SLOT)
        return np.asarray(days * DAY_SECONDS + slots[slot.astype(int)] * SLOT + into_slot)

    edges = np.arange(SLOTS + 1)
    since_midnight = np.interp(known_start / SLOT, edges, np.searchsorted(slots, edges) * SLOT)
    unseen = np.where(day.has_seen(known_start), 0, wall(since_midnight) - known_start)
    is_unseen = np.isnan(start) | (elapsed < unseen)
    return np.where(is_unseen, start + elapsed, wall(since_midnight + np.maximum(elapsed - unseen, 0)))


def _mean_conditions(conditions: Conditions, axis: int) -> Conditions:
    spread, depth, volume, volatility = conditions
    return Conditions(spread.mean(axis), depth.mean(axis), volume.mean(axis), np.sqrt((volatility**2).mean(axis)))
