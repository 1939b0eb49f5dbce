"""The life of a resting order: the backward equation for its fill probability and its gain.

The state is (x, q, u): the distance from the efficient price, the volume ahead at the order's own price, and the part
of the order that must trade. Three things happen to it:

- A noise trade on its side eats L(x - 1) at better prices, then q, then u. If it gets past u, the order gains x.
- The efficient price jumps by B. Past x it fills the order, which gains x - B. Otherwise x moves, and whoever is
  ahead beyond the new equilibrium pile cancels, since their place now loses money.
- Other cancellations thin q at a constant rate.

An order that is only imagined, as in a backtest, is not there for the informed trader to take. On the tape, a jump
fills it only by printing a trade, past μ, or by bringing the other side's quote to it, past x + μ. So x can reach -μ.

Neither q nor u ever grows, so the equation is solved for one of them at a time, from the smallest up.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.equilibrium.book import Equilibrium
from lob_equilibrium_plugin.equilibrium.jumps import JumpLaw
from lob_equilibrium_plugin.equilibrium.noise import NoiseLaw
from lob_equilibrium_plugin.equilibrium.numerics import Grid, cell_means

MAX_HORIZON = 3600.0
_MAX_CLOCK = 4 * MAX_HORIZON  # leaves room for an activity clock that runs fast
_GAMMA = 1 - math.sqrt(0.5)  # of Alexander's two-stage implicit Runge-Kutta scheme, which damps stiff rates


@dataclass(frozen=True)
class OrderFlow:
    """What works a queue down, other than price jumps."""

    rate: float  # noise trades a second, over both sides
    sizes: NoiseLaw
    cancel_rate: float = 0.0  # the share of the volume ahead that cancels each second
    on_tape: bool = False  # whether a jump must show in the data to fill an order

    @classmethod
    def implied_by(cls, book: Equilibrium) -> "OrderFlow":
        return cls(book.noise_rate, book.noise)


@dataclass(frozen=True)
class LifeGrids:
    """The axes of the solution. Distances fan out both ways from the mean distance of the best price."""

    centre: float
    nearer: Grid
    farther: Grid
    queue: Grid
    size: Grid
    clock: Grid

    @classmethod
    def suiting(cls, book: Equilibrium, flow: OrderFlow) -> "LifeGrids":
        centre = book.half_spread + 0.5
        inward = centre + book.half_spread * flow.on_tape
        inner_octaves = Grid.reaching(inward, 0.5, 1).octaves
        wander = book.jumps.wander(book.jump_rate * MAX_HORIZON)
        pile = float(book.depth(book.half_spread + 1))
        small = max(min(float(flow.sizes.inverse_survival(0.25)), pile), pile / 500)
        octaves = Grid.reaching(30 * pile, small / 2, 1).octaves
        return cls(
            centre=centre,
            nearer=Grid(inward / (2**inner_octaves - 1), 6, inner_octaves),
            farther=Grid.reaching(min(max(3 * wander, 250), 1e5), 0.5, 6),
            queue=Grid(small / 2, min(max(36 // octaves, 2), 4), octaves),
            size=Grid.reaching(30 * pile, max(small, pile / 16), 2),
            clock=Grid.reaching(_MAX_CLOCK, min(max(0.25 / (book.jump_rate + flow.rate), 0.004), 4), 4),
        )

    @cached_property
    def distances(self) -> Floats:
        return self.centre + np.concatenate([-self.nearer.nodes[:0:-1], self.farther.nodes])


def solve_life(book: Equilibrium, flow: OrderFlow, grids: LifeGrids, sized: bool) -> tuple[Floats, Floats]:
    """Return the chance that the unit at u has filled, and its expected gain, each indexed [u, x, q, time]."""
    solver = _Solver(book, flow, grids, grids.size.nodes if sized else np.zeros(1))
    solver.solve_front()
    for place in range(1, len(solver.queues)):
        solver.solve_behind(place)
    at_steps = solver.stages[..., 1::2].transpose(3, 2, 0, 1, 4)
    filled, gain = np.pad(at_steps, [(0, 0)] * 4 + [(1, 0)])
    return filled, gain


class _Solver:
    def __init__(self, book: Equilibrium, flow: OrderFlow, grids: LifeGrids, sizes: Floats) -> None:
        self.x, self.queues, self.sizes, self.clock = grids.distances, grids.queue.nodes, sizes, grids.clock
        self.flow, self.better, self.piles = flow, book.depth(self.x - 1), book.pile(self.x)
        filling = (
            np.minimum(np.maximum(self.x, book.half_spread), self.x + book.half_spread) if flow.on_tape else self.x
        )
        self.moves = book.jump_rate * _jump_weights(book.jumps, self.x, filling)
        self.swept = book.jump_rate * book.jumps.survival(filling)
        self.swept_gain = (self.x - filling) * self.swept - book.jump_rate * book.jumps.mean_excess(filling)
        self.volumes = np.r_[0, np.geomspace(self.queues[1] * 1e-6, 4 * (self.better[-1] + self.queues[-1]), 3000)]
        areas = flow.rate * cell_means(flow.sizes.survival, self.volumes) * np.diff(self.volumes)
        self.excess = np.r_[np.cumsum(areas[::-1])[::-1], 0]
        # [x, q, u, probability or gain, stage], with two stages to each time step
        self.stages = np.zeros((len(self.x), len(self.queues), len(sizes), 2, 2 * len(self.clock.nodes) - 2))

    def solve_front(self) -> None:
        """With nothing ahead, trades shorten the order itself."""
        for part in range(len(self.sizes)):
            rates = np.diff(self._rates_past(self.sizes[part] - self.sizes[: part + 1]), axis=1)
            inflow = _weighed(rates, self.stages[:, 0, :part])
            leaving = self._fill_rate(self.sizes[part]) + rates.sum(axis=1)
            forcing = inflow + self._payoff(self.sizes[part])
            self.stages[:, 0, part] = self._integrate(self.moves, leaving, forcing)

    def solve_behind(self, place: int) -> None:
        """Behind a queue, trades and cancellations lead to the shorter queues that are already solved."""
        queue, rows = self.queues[place], np.arange(len(self.x))
        past = self._rates_past(queue - self.queues[: place + 1])[:, 1:]
        past[:, -1] += self.flow.cancel_rate * queue / (queue - self.queues[place - 1])
        forcing = self._from_front(queue, past[:, 0])
        forcing += _weighed(np.diff(past, axis=1), self.stages[:, 1:place])

        capped = np.interp(np.minimum(self.piles, queue), self.queues, np.arange(len(self.queues)))
        below = np.minimum(capped.astype(int), place - 1)
        share = (capped - below)[:, None, None, None]
        # This queue's own stages are still zero, so its share of the landing is left to the matrix.
        landing = (1 - share) * self.stages[rows, below] + share * self.stages[rows, below + 1]
        forcing += np.tensordot(self.moves, landing, 1)
        kept = np.where(below == place - 1, share.ravel(), 0)
        self.stages[:, place] = self._integrate(self.moves * kept, past[:, -1], forcing)

    def _from_front(self, queue: float, clearing_rate: Floats) -> Floats:
        """Return what flows from the events that clear the queue, and perhaps some or all of the order."""
        forcing = np.empty_like(self.stages[:, 0])
        for part, size in enumerate(self.sizes):
            rates = np.diff(np.c_[self._rates_past(queue + size - self.sizes[: part + 1]), clearing_rate], axis=1)
            inflow = _weighed(rates, self.stages[:, 0, : part + 1])
            forcing[:, part] = inflow + self._payoff(queue + size)
        return forcing

    def _fill_rate(self, volume: float) -> Floats:
        return self.flow.rate * self.flow.sizes.survival(self.better + volume)

    def _payoff(self, volume: float) -> Floats:
        noise = self._fill_rate(volume)
        return np.stack([self.swept + noise, self.swept_gain + self.x * noise], axis=1)[..., None]

    def _rates_past(self, volumes: Floats) -> Floats:
        """Return the rate of trades that eat more than volumes[0], then that rate's mean over each falling cell.

        Their differences share each trade between the two nodes around where it ends, keeping the mean volume eaten.
        """
        excess = np.interp(self.better[:, None] + volumes, self.volumes, self.excess)
        rates = np.c_[self._fill_rate(volumes[0]), -np.diff(excess) / np.diff(volumes)]
        return np.maximum.accumulate(rates, axis=1)

    def _integrate(self, moves: Floats, leaving: Floats, forcing: Floats) -> Floats:
        """Solve y' = (moves - outflow) y + forcing from zero, returning y at each stage."""
        generator = moves - np.diag(self.moves.sum(axis=1) + self.swept + leaving)
        steps = _GAMMA * np.diff(self.clock.nodes)
        inverses = np.linalg.inv(np.eye(len(self.x)) - steps[:: self.clock.density, None, None] * generator)
        pushes = forcing.reshape(len(self.x), -1, 2 * len(steps)).transpose(2, 0, 1) * steps.repeat(2)[:, None, None]
        stages, y = np.empty(pushes.shape), np.zeros(pushes.shape[1:])
        for i in range(len(steps)):
            inverse = inverses[i // self.clock.density]
            first = stages[2 * i] = inverse @ (y + pushes[2 * i])
            y = stages[2 * i + 1] = inverse @ (y + (1 / _GAMMA - 1) * (first - y) + pushes[2 * i + 1])
        return stages.transpose(1, 2, 0).reshape(forcing.shape)


def _weighed(rates: Floats, stages: Floats) -> Floats:
    """Sum stages [x, node, ...] over the nodes, at rates [x, node]."""
    each = stages.shape[2:]
    return np.asarray(rates[:, None] @ stages.reshape(*rates.shape, math.prod(each))).reshape(len(rates), *each)


def _jump_weights(jumps: JumpLaw, x: Floats, filling: Floats) -> Floats:
    """Return the chance that a jump short of `filling` takes the order from each distance to each other."""
    gaps, jump, fills = np.diff(x), x[:, None] - x, jumps.survival(filling)[:, None]
    short = np.minimum(jump, filling[:, None])
    excess = jumps.mean_excess(short) - fills * (jump - short)
    # The chance of a fill, then of ending at or below each node when a landing is shared between its two neighbours.
    cumulative = np.c_[fills, np.diff(excess) / gaps, np.ones(len(x))]
    weights = np.maximum(np.diff(cumulative), 0)
    # That sharing keeps a jump's mean but adds to its variance, greatly so where jumps are smaller than the cells.
    added = sum(_added_variance(jumps, side) for side in (gaps[:-1], gaps[1:]))
    inner = np.arange(1, len(x) - 1)
    for neighbour, gap in ((inner - 1, gaps[:-1]), (inner + 1, gaps[1:])):
        weights[inner, neighbour] = np.maximum(weights[inner, neighbour] - added / gap / (gaps[:-1] + gaps[1:]), 0)
    return np.asarray(weights)


def _added_variance(jumps: JumpLaw, gaps: Floats) -> Floats:
    """Return E[B (h - B); 0 < B < h] for each cell width h."""
    edges = np.r_[0, np.geomspace(1e-4, 1, 12)]
    mean_excess = cell_means(lambda t: jumps.mean_excess(gaps[:, None, None] * t), edges) @ np.diff(edges)
    return np.asarray(gaps * (jumps.mean_excess(0) + jumps.mean_excess(gaps) - 2 * mean_excess))
