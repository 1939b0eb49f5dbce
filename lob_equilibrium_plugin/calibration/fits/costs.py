"""Fit what costs need, from the sampled moments. Prices are in ticks."""

import numpy as np

from lob_equilibrium_plugin.book.batch import ASK, BID, PRICE, SECOND, SIZE
from lob_equilibrium_plugin.book.ladders import Ladders
from lob_equilibrium_plugin.book.queue.markouts import MARKOUT
from lob_equilibrium_plugin.calibration.fits.day import DaySmoother
from lob_equilibrium_plugin.calibration.statistics.gather import Statistics
from lob_equilibrium_plugin.calibration.statistics.moments import FLOW_WINDOW, mid_moves
from lob_equilibrium_plugin.compiled import Floats, Ints, Records
from lob_equilibrium_plugin.data.parse.timestamps import time_of_day
from lob_equilibrium_plugin.equilibrium.book import slice_means
from lob_equilibrium_plugin.equilibrium.impact import ImpactLaw, law_unit
from lob_equilibrium_plugin.model.cost_fit import MOVE_HORIZONS, CostFit, DayProfile, Depth, Numbers

_QUEUES = 2.0 ** (np.arange(-24, 19) / 3)  # the cumulative sizes at which depth is learnt, in mean best queues
_TYPICAL_QUEUES = 2  # the order size whose cost tracks depth through the day, if the data shows that much depth
_PRIOR_WINDOWS = 30  # the weight, in independent moves, of the prior that variance grows as in a random walk
_OUTLIER_MULTIPLE = 3.0  # moves are clipped at this multiple of their 99th percentile
_LEAST_VARIANCE = 0.25  # the mid is taken to move by half a tick at least once in all the data
# Across markets, the mid's mean move in the direction of the net volume is about this share of its mean absolute move.
_TYPICAL_FOLLOWING, _PRIOR_SECONDS = 0.6, 1800
_LAGS, _AMPLE_PAIRS = 2 ** np.arange(9), 500  # seconds between the books that are compared; and pairs of them
_RECOVERY_TIMES = np.geomspace(0.5, 256, 73)  # those that such lags can tell apart


def fit_costs(statistics: Statistics) -> CostFit:
    moments, seconds = statistics.sample.moments, statistics.book.seconds
    quotes = moments["market_state"]["quote"]
    sizes = _QUEUES * statistics.book.mean_piles[0]
    ladders = _ladders(moments["rungs"])
    paid, beyond_a_tick = _walked(ladders, sizes), quotes["ask"] - quotes["bid"] - 1
    typical = min(_TYPICAL_QUEUES * statistics.book.mean_piles[0], ladders.known.mean())
    has_impact = statistics.method == "flow" and statistics.has_trades
    typical_size, variances = int(np.searchsorted(sizes, typical)), _variances(moments, seconds)
    impact = law = None
    if has_impact and (response := _response(moments, seconds)):
        volumes, impact = response
        volume_rate = statistics.trades.volume / statistics.trades.seconds
        law = ImpactLaw.matching(volumes, impact, law_unit(variances[-1], MOVE_HORIZONS[-1], volume_rate))
    return CostFit(
        price=float(np.median(quotes["bid"] + quotes["ask"]) / 2),
        spreads=_numbers(slice_means(_over_the_mean(beyond_a_tick))),
        depth=_depth(ladders, sizes, paid),
        variances=variances,
        impact=impact,
        day=_day(statistics, beyond_a_tick, sizes, paid, typical_size),
        impact_law=law,
        recovery_time=_recovery_time(moments["ts"], paid[typical_size]) if statistics.method == "flow" else None,
    )


def _over_the_mean(values: Floats) -> Floats:
    return values / values.mean() if values.any() else np.ones(len(values))


def _ladders(rungs: Floats) -> Ladders:
    """Extend each book beyond its observed levels, at the median volume per tick of their outer half."""
    behind, sizes = (np.concatenate(rungs[:, :, field]) for field in (PRICE, SIZE))
    books, count = np.arange(len(sizes)), np.count_nonzero(sizes, axis=1)
    inner, cumulative = np.maximum(count // 2 - 1, 0), sizes.cumsum(axis=1)
    volume, ticks = cumulative[:, -1] - cumulative[books, inner], behind[books, count - 1] - behind[books, inner]
    per_tick = np.where(count > 1, volume / np.maximum(ticks, 1), sizes[:, 0])
    return Ladders.seen(np.moveaxis(rungs, 0, -1), np.empty(0), np.empty(0), float(np.median(per_tick)))


def _walked(ladders: Ladders, sizes: Floats) -> Floats:
    """Return the mean ticks past the best price that each size pays, as [size, side, moment]."""
    count = ladders.levels.shape[-1]
    sides, books = np.repeat([BID, ASK], count), np.tile(np.arange(count), 2)
    paid, _ = ladders.walk(sides, books, np.full(2 * count, np.inf), sizes[:, None] * np.ones(2 * count), np.zeros(1))
    return paid.reshape(len(sizes), 2, count)


def _depth(ladders: Ladders, sizes: Floats, paid: Floats) -> Depth:
    """Sort the books by each rung's price separately. Means are then exact, whatever the gaps between levels."""
    rungs = np.diff(sizes, prepend=0)
    prices = np.diff(paid.reshape(len(sizes), -1).T * sizes, prepend=0) / rungs
    behind = tuple(_numbers(book) for book in slice_means(prices.clip(0))[::-1])
    return Depth(_numbers(rungs), behind, _numbers(slice_means(ladders.known.ravel())), float(ladders.onward[0, 0]))


def _moves(moments: Records, seconds: int) -> Floats:
    """One stray quote would swamp a variance, so moves are clipped far out in the tail."""
    moves = mid_moves(moments, seconds)
    sizes = np.abs(moves[np.nan_to_num(moves) != 0])
    limit = _OUTLIER_MULTIPLE * np.quantile(sizes, 0.99) if len(sizes) else 0.0
    return moves.clip(-limit, limit)


def _variances(moments: Records, seconds: float) -> Numbers:
    """Long horizons have few moves, so each horizon's variance per second is shrunk toward the previous one's."""
    rate = least_rate = _LEAST_VARIANCE / seconds
    variances: list[float] = []
    for horizon in MOVE_HORIZONS:
        squares = _moves(moments, horizon) ** 2
        windows = min(seconds / horizon, len(moments)) * np.mean(~np.isnan(squares))
        if windows:
            weight = windows / (windows + _PRIOR_WINDOWS) if variances else 1.0
            rate = max(rate + weight * (np.nanmean(squares) / horizon - rate), least_rate)
        variances.append(rate * horizon)
    return _numbers(np.maximum.accumulate(variances))


def _response(moments: Records, seconds: float) -> tuple[Floats, float] | None:
    """Return the minutes' net volumes, and the mid's mean move per unit of them, measured after each minute ends.

    Least squares would give the slope of the few largest trades, which move the price least for their size.
    """
    moves = _moves(moments, FLOW_WINDOW + MARKOUT)
    net, moves = moments["net_volume"][~np.isnan(moves)], moves[~np.isnan(moves)]
    if not net.any():
        return None
    seen, typical = np.sign(net) @ moves, _TYPICAL_FOLLOWING * np.abs(moves).sum()
    along = (seconds * seen + _PRIOR_SECONDS * typical) / (seconds + _PRIOR_SECONDS)
    return np.abs(net), float(max(along, 0) / np.abs(net).sum())


def _recovery_time(ts: Ints, paid: Floats) -> float | None:
    """Fit how soon a thin or a deep book is forgotten, from what a typical order pays, as [side, moment].

    If an unusual depth fades by 1/e in a time τ, the mean square of its change over a lag is A (1 - exp(-lag / τ)).
    """
    lags, changes, counts = [], [], []
    for least in _LAGS:
        later = np.minimum(np.searchsorted(ts, ts + least * SECOND), len(ts) - 1)
        lag = (ts[later] - ts) / SECOND
        if (paired := (lag >= least) & (lag < 2 * least)).any():
            lags.append(lag[paired].mean())
            changes.append(np.mean((paid[:, later] - paid)[:, paired] ** 2))
            counts.append(paired.sum())
    if len(lags) < 3 or not any(changes):
        return None
    root_weights = np.sqrt(np.minimum(counts, _AMPLE_PAIRS))
    shapes = -np.expm1(-np.array(lags) / _RECOVERY_TIMES[:, None]) * root_weights
    explained = (shapes @ (changes * root_weights)) ** 2 / (shapes**2).sum(axis=1)  # with the best A for each τ
    return float(_RECOVERY_TIMES[np.argmax(explained)])


def _day(statistics: Statistics, beyond_a_tick: Floats, sizes: Floats, paid: Floats, typical: int) -> DayProfile:
    """Depth counts as twice its typical value when an order pays what an order of half its size typically pays."""
    moments, zone = statistics.sample.moments, statistics.timezone
    smoother = DaySmoother(time_of_day(moments["ts"], zone) / SECOND, statistics.book.seconds / len(moments))
    mean_paid, squares = paid.mean(axis=(1, 2)), _moves(moments, FLOW_WINDOW) ** 2
    typically_paid = smoother.shares(paid[typical].mean(axis=0)) * mean_paid[typical]
    shares = (
        smoother.shares(beyond_a_tick),
        sizes[typical] / np.interp(typically_paid, mean_paid, sizes),
        smoother.shares(np.where(np.isnan(squares), np.nan, moments["volume"])),
        np.sqrt(smoother.shares(squares)),
    )
    return DayProfile(zone, tuple(smoother.slots.tolist()), *(_numbers(each.clip(0.02, 50)) for each in shares))


def _numbers(values: Floats) -> Numbers:
    return tuple(values.tolist())
