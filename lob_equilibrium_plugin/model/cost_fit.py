"""What calibration learns for costs: the typical depth, the price risk, market impact, and the intraday profile."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.equilibrium.impact import ImpactLaw

SLOT, DAY_SECONDS = 300, 86400  # the day is learnt in slots of this many seconds
SLOTS = DAY_SECONDS // SLOT
MOVE_HORIZONS = (1, 4, 15, 60, 240)  # seconds
_TRAVEL_POWER = 1.6  # under 2, as busy markets also move in larger steps

Numbers = tuple[float, ...]


class Conditions(NamedTuple):
    """The market at some times, each figure as a share of its mean over the day."""

    spread: Floats  # the part of the spread above one tick
    depth: Floats
    volume: Floats
    volatility: Floats

    @classmethod
    def typical(cls, *shape: int) -> "Conditions":
        return cls(*np.ones((len(cls._fields), *shape)))

    @property
    def travel(self) -> Floats:
        """The distance travelled by the mid that would give this volatility."""
        return np.asarray(self.volatility**_TRAVEL_POWER)


@dataclass(frozen=True)
class DayProfile:
    """Conditions in the middle of each slot of the day that calibration saw."""

    timezone: str | None  # None if the data gave no zone, and UTC was assumed
    slots: tuple[int, ...]
    spread: Numbers
    depth: Numbers
    volume: Numbers
    volatility: Numbers

    def has_seen(self, seconds: Floats) -> Bools:
        """Say which times of day are in a slot that was seen, or at its very end."""
        slots = (np.floor(seconds / SLOT), (np.ceil(seconds / SLOT) - 1) % SLOTS)
        return np.asarray(np.isin(slots[0], self.slots) | np.isin(slots[1], self.slots))

    def at(self, seconds: Floats) -> Conditions:
        """Return the conditions at these times of day, or at the nearest observed time. NaN gives the daily mean."""
        if not (is_known := ~np.isnan(seconds)).any():
            return Conditions.typical(*seconds.shape)
        middles = (np.arange(-1, SLOTS + 1) + 0.5) * SLOT
        shares = [np.interp(seconds % DAY_SECONDS, middles, each) for each in self._every_slot]
        return Conditions(*np.where(is_known, shares, 1.0))

    def runs(self) -> list[Floats]:
        """Return the edges of the slots in each unbroken stretch, in seconds. They do not wrap at midnight."""
        slots = np.array(self.slots)
        gaps = np.diff(slots, prepend=slots[-1] - SLOTS)
        first = np.argmax(gaps)  # the day starts after its longest break
        slots = np.r_[slots[first:], slots[:first] + SLOTS]
        runs = np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)
        return [np.r_[run, run[-1] + 1] * float(SLOT) for run in runs]

    def hours(self) -> str:
        spans = [f"{clock_time(run[0])}-{clock_time(run[-1])}" for run in self.runs()]
        shown = spans if len(spans) <= 4 else [*spans[:2], "...", spans[-1]]
        return f"{'all day' if len(self.slots) == SLOTS else ', '.join(shown)} {self.timezone or 'UTC'}"

    @cached_property
    def _every_slot(self) -> Floats:
        """The conditions in every slot of the day, and in one more past each midnight."""
        nearest = seconds_apart(np.array(self.slots)).argmin(axis=0)[np.arange(-1, SLOTS + 1) % SLOTS]
        return np.array([getattr(self, name) for name in Conditions._fields])[:, nearest]


@dataclass(frozen=True)
class Depth:
    """One side of the book by cumulative size, in each of TYPICAL_BOOKS books from thin to deep."""

    sizes: Numbers  # of its rungs
    behind: tuple[Numbers, ...]  # [book][rung]: the mean ticks behind the best price
    known: Numbers  # [book]: the volume that the data showed
    onward: float  # the volume at each tick past that


@dataclass(frozen=True)
class CostFit:
    """Prices are in ticks."""

    price: float  # the median mid
    spreads: Numbers  # the spread above one tick divided by its mean, in TYPICAL_BOOKS steps from narrow to wide
    depth: Depth
    variances: Numbers  # of the mid's move over each of MOVE_HORIZONS
    impact: float | None  # the move per unit of a minute's net volume; None for the paper's method, or with no trades
    day: DayProfile
    # Format 2 has neither of these.
    impact_law: ImpactLaw | None = None  # None if `impact` is
    recovery_time: float | None = None  # the seconds in which an unusual depth fades by 1/e

    def on_tick(self, ratio: float) -> "CostFit":
        """Keep every figure fixed in price units. In equilibrium a new tick moves all the levels by the same amount."""
        behind = tuple(tuple(ticks / ratio for ticks in book) for book in self.depth.behind)
        return replace(
            self,
            price=self.price / ratio,
            depth=replace(self.depth, behind=behind, onward=self.depth.onward * ratio),
            variances=tuple(variance / ratio**2 for variance in self.variances),
            impact=self.impact and self.impact / ratio,
        )


def seconds_apart(slots: Ints) -> Floats:
    """Return the time from each of some slots to every slot of the day, the shorter way round the clock."""
    apart = np.abs(slots[:, None] - np.arange(SLOTS)) * float(SLOT)
    return np.asarray(np.minimum(apart, DAY_SECONDS - apart))


def clock_time(seconds: float) -> str:
    return "{:02}:{:02}".format(*divmod(int(seconds % DAY_SECONDS) // 60, 60))
