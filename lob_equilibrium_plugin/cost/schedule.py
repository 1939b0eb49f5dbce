"""The share of an order that each slice takes. Prices are in ticks."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.cost.impact import Impact, Layer, displacement

_DUST = 1e-9  # of the order
_FREE_SLICES = 24  # with more slices than this, the others are interpolated between these


class Path(NamedTuple):
    """What a schedule leaves of itself in the market. Arrays are by order, and costs are per unit.

    The tactics are costed on the first slice and on one typical later slice. The last two fields correct for that.
    """

    shares: Floats  # [slice, order]
    displacement: Floats  # likewise: the lasting one, at the end of each slice
    first_size: Floats
    later_size: Floats
    later_hole: Floats  # the volume that the typical later slice finds missing from the book
    lasting: Floats  # all that is paid for lasting impact
    inherited: Floats  # the part of it that earlier slices leave to later ones
    shown: Floats  # what it adds if each slice moves the price before any of it trades, by resting in the book
    more_depth: Floats  # what crossing the real slices pays in the book, over crossing those two
    more_lasting: Floats  # the part of that which is lasting impact

    @classmethod
    def of(cls, impact: Impact, shares: Floats, size: Floats, activity: Floats) -> "Path":
        sizes, none = shares * size, np.zeros(len(size))
        during, at_the_end = displacement(impact.lasting_layers, sizes, activity)
        lasting, shown = (shares * during).sum(axis=0), (shares * (at_the_end - during)).sum(axis=0)
        if len(shares) == 1:
            return cls(shares, at_the_end, size, none, none, lasting, none, shown, none, none)
        holes = impact.hole.taken_before(sizes, activity)
        later_share = shares[1:].sum(axis=0)
        weights = shares[1:] / np.maximum(later_share, 1e-300)
        later_size, later_hole = (weights * sizes[1:]).sum(axis=0), (weights * holes[1:]).sum(axis=0)
        more_depth, more_lasting = (
            (shares[1:] * curve.mean(holes[1:], sizes[1:])).sum(axis=0)
            - later_share * curve.mean(later_hole[None], later_size[None])[0]
            for curve in (impact.book, impact.lasting)
        )
        # The steps that the one typical slice happens to meet would make the cost waver as the order slows.
        steps = impact.missed_by_the_curve(later_hole, later_size) - impact.missed_by_the_curve(none, later_size)
        more_depth -= later_share * steps
        inherited = lasting - (shares * impact.lasting.mean(np.zeros(1), sizes)).sum(axis=0)
        typical_slices = sizes[0], later_size, later_hole
        return cls(shares, at_the_end, *typical_slices, lasting, inherited, shown, more_depth, more_lasting)


def shares_left(shares: Floats) -> Floats:
    """Return the share of the order that is left after each slice."""
    return np.asarray(np.cumsum(shares[::-1], axis=0)[::-1] - shares)


def optimal_shares(
    layers: list[Layer], size: float, activity: Floats, variances: Floats, aversion: float, delays: Floats | float = 0.0
) -> Floats:
    """Return the schedule of one order with the least cost of crossing, plus `aversion` standard deviations.

    `delays` is what each slice pays for starting when it does. With x the slices, E what each finds taken, F the
    integral of f, and R the share that is left after each:

        cost = Σ (F(E + x) - F(E)) / size, over slices and layers        variance = Σ variances × R²

    Both x and E are linear in the weights of a few basic schedules, which are what is searched for.
    """
    from scipy.optimize import minimize

    basis, start = _basic_schedules(activity)
    carried, left = [layer.taken_before(basis, activity[:, None]) for layer in layers], shares_left(basis)

    for_delay = (delays * np.ones(len(activity))) @ basis

    def objective(weights: Floats) -> tuple[float, Floats]:
        shares, remaining = basis @ weights, left @ weights
        std = np.sqrt(variances @ remaining**2 + 1e-300)
        total = aversion * std + for_delay @ weights
        gradient = aversion * (variances * remaining / std) @ left + for_delay
        for layer, earlier in zip(layers, carried, strict=True):
            taken, sizes = size * (earlier @ weights)[:, None], size * shares[:, None]
            before, after = (layer.curve.mean(each, np.zeros(1))[:, 0] for each in (taken, taken + sizes))
            total += layer.share * shares @ layer.curve.mean(taken, sizes)[:, 0]
            gradient += layer.share * (after @ basis + (after - before) @ earlier)
        return float(total), gradient

    at_the_start, _ = objective(start)
    unit = at_the_start - for_delay @ start + np.abs(for_delay) @ start
    if not unit > 0:  # nothing is at stake
        return np.asarray(basis @ start)
    found = minimize(
        lambda weights: tuple(each / unit for each in objective(weights)),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-10, "maxiter": 80},
    )
    weights = np.where(found.x > _DUST, found.x, 0) if found.fun < at_the_start / unit else start
    return np.asarray(basis @ weights / weights.sum())


def _basic_schedules(activity: Floats) -> tuple[Floats, Floats]:
    """Return schedules as [slice, which], and the weights with which they follow the volume.

    Each rises to one slice and falls again. They crowd toward the start, where an urgent order does most of its
    trading. The last slice has its own, since no later one pays for its impact.
    """
    count, slices = len(activity), np.arange(len(activity))
    peaks = slices
    if count > _FREE_SLICES:
        peaks = np.unique(np.r_[np.round((count - 2) * np.linspace(0, 1, _FREE_SLICES - 2) ** 2), 1, count - 1])
    basis = np.array([np.interp(slices, peaks, peak) * activity for peak in np.eye(len(peaks))]).T
    return basis / basis.sum(axis=0), basis.sum(axis=0) / basis.sum()
