"""The life of an order and the equilibrium's curves as tables, and the compiled look-ups that read them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from lob_equilibrium_plugin.compiled import Floats, Record, Records, inlined, record_of
from lob_equilibrium_plugin.equilibrium.book import Equilibrium, conditional_gain, mean_spread
from lob_equilibrium_plugin.equilibrium.numerics import Grid, octaves_to, split
from lob_equilibrium_plugin.equilibrium.order_life import LifeGrids
from lob_equilibrium_plugin.equilibrium.price_moves import IMBALANCES, implied_shifts
from lob_equilibrium_plugin.records import Curves, TableAxes
from lob_equilibrium_plugin.threads import in_parallel, parts

# The last axis of a table: the probability of a complete fill, the mean of min(wait, time), the mean share of the order
# that is filled, and the mean gain per unit of the order.
FILL, WAIT, SHARE, VALUE = range(4)

_GRIDS = ("nearer", "farther", "queue", "size", "time")
_MOST_TIME_NODES = 128
_SLAB = 40  # pairs of a size and a distance that are tabulated at a time, few enough to stay in the processor's cache
AXES = np.dtype(
    [
        ("centre", "f8"),
        ("centre_node", "f8"),
        *[(name, record_of("per_scale", "density")) for name in _GRIDS],
        ("times", "f8", _MOST_TIME_NODES),
    ]
)


def table_axes(grids: LifeGrids) -> Records:
    axes, times = np.zeros(1, AXES), grids.time.nodes
    axes["centre"], axes["centre_node"] = grids.centre, len(grids.nearer.nodes) - 1
    for name in _GRIDS:
        axes[name] = 1 / getattr(grids, name).scale, getattr(grids, name).density
    axes["times"][0, : len(times)] = times
    return axes


def life_table(grids: LifeGrids, filled: Floats, gain: Floats, constant: float = 0.0, slope: float = 0.0) -> Floats:
    """Return the table [u, x, q, time, field], after adding constant + slope × itself to each fill's log-odds."""
    probabilities, table = _monotone(filled), np.empty((*filled.shape, 4), np.float32)
    sizes, over_time = grids.size.nodes[: len(filled)], _trapezoids(grids.time.nodes).T
    over_size = np.vstack([np.eye(1, len(sizes)), _trapezoids(sizes)[1:] / sizes[1:, None]])

    def write(x: slice) -> None:
        probability, part = probabilities[:, x], table[:, x]
        mean_gain = np.where(filled[:, x] > 1e-14, gain[:, x] / np.maximum(filled[:, x], 1e-300), 0.0)
        if constant or slope:
            probability = _with_log_odds(probability, constant, 1 + slope)
        part[..., FILL], part[..., WAIT] = probability, (1 - probability) @ over_time
        part[..., SHARE] = np.tensordot(over_size, probability, 1)
        part[..., VALUE] = np.tensordot(over_size, probability * mean_gain, 1)

    in_parallel(write, parts(filled.shape[1], max(_SLAB // len(sizes), 1)))
    return table


def _with_log_odds(probability: Floats, constant: float, factor: float) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):  # probabilities of 0 and 1 stay as they are
        log_odds = constant + factor * np.log(probability / (1 - probability))
        return np.asarray(1 / (1 + np.exp(-log_odds)))


def _monotone(filled: Floats) -> Floats:
    """Remove the scheme's wiggles, so that no look-up can rise with size, distance or queue, or fall with time."""
    probability = np.maximum.accumulate(np.clip(filled, 0, 1), axis=3)
    for axis in range(3):
        for before, after in pairwise(np.moveaxis(probability, axis, 0)):  # several times quicker than `accumulate`
            np.minimum(before, after, out=after)
    return probability


def _trapezoids(nodes: Floats) -> Floats:
    """Return the matrix that integrates values at the nodes from the first node to each."""
    ends = np.eye(len(nodes))
    return np.vstack([np.zeros(len(nodes)), np.cumsum((ends[1:] + ends[:-1]) * np.diff(nodes)[:, None] / 2, axis=0)])


GridCell = tuple[int, float, int, float, int, float]  # an index and a share of the way to the next, for u, x and q


@inlined
def find_cell(axes: TableAxes, table: Floats, size: float, distance: float, queue: float) -> GridCell:
    beyond = distance - axes.centre
    along = _place(axes.farther, beyond) if beyond >= 0 else -_place(axes.nearer, -beyond)
    u, du = split(_place(axes.size, size), table.shape[0]) if size > 0 else (0, 0.0)
    x, dx = split(axes.centre_node + along, table.shape[1])
    q, dq = split(_place(axes.queue, queue), table.shape[2])
    return u, du, x, dx, q, dq


@inlined
def read_field(axes: TableAxes, table: Floats, cell: GridCell, time: float, field: int) -> float:
    t, dt = split(_place(axes.time, time), table.shape[3])
    before = _at_node(table, cell, t, field)
    return before + dt * (_at_node(table, cell, t + 1, field) - before)


# The share and the value at the two times about the last that was read at a cell. A `node` of -1 says there was none.
NEAR_TIMES = np.dtype([("node", "i8"), *record_of("share", "next_share", "value", "next_value").descr])


@inlined
def reread_worth(axes: TableAxes, table: Floats, cell: GridCell, time: float, near: Record) -> tuple[float, float]:
    """Return `read_field` of SHARE and of VALUE, for a cell that is read again and again at much the same time."""
    t, dt = split(_place(axes.time, time), table.shape[3])
    if t != near.node:
        near.node, near.share, near.value = t, _at_node(table, cell, t, SHARE), _at_node(table, cell, t, VALUE)
        near.next_share, near.next_value = _at_node(table, cell, t + 1, SHARE), _at_node(table, cell, t + 1, VALUE)
    return near.share + dt * (near.next_share - near.share), near.value + dt * (near.next_value - near.value)


@inlined
def read_wait(axes: TableAxes, table: Floats, cell: GridCell, time: float, probability: float) -> float:
    """Return the mean of min(wait, time). Past the table's end, nothing more fills."""
    overtime = max(time - axes.times[table.shape[3] - 1], 0.0)
    wait = read_field(axes, table, cell, time, WAIT) + overtime * (1 - probability)
    return min(max(wait, time * (1 - probability)), time)


@inlined
def tilted(probability: Any, factor: Any) -> Any:
    """Return a probability with its odds multiplied by a factor."""
    return probability * factor / (1 + probability * (factor - 1))


@inlined
def tilt_of_wait(
    axes: TableAxes, table: Floats, cell: GridCell, time: float, probability: float, factor: float
) -> float:
    """Return the factor on the mean wait, if the odds are multiplied by `factor`. `probability` is that at `time`.

    The wait is the area under the probability of no fill. Both areas are taken coarsely, and their errors almost
    cancel.
    """
    step, node = int(axes.time.density), 0
    then, unfilled, tilted_unfilled, area, tilted_area = 0.0, 1.0, 1.0, 0.0, 0.0
    while then < time:
        node += step
        is_last = node >= table.shape[3] or axes.times[node] >= time
        now, filled = (time, probability) if is_last else (axes.times[node], _at_node(table, cell, node, FILL))
        tilted_filled = tilted(filled, factor)
        area += (now - then) * (unfilled + 1 - filled)
        tilted_area += (now - then) * (tilted_unfilled + 1 - tilted_filled)
        then, unfilled, tilted_unfilled = now, 1 - filled, 1 - tilted_filled
    return tilted_area / area if area > 0 else 1.0


@inlined
def read_quantile(axes: TableAxes, table: Floats, cell: GridCell, probability: float) -> float:
    """Return the time by which the order has filled with this probability; infinite if that is past the table's end."""
    low, nodes = 0, table.shape[3] - 1
    if _at_node(table, cell, nodes, FILL) < probability:
        return np.inf
    while nodes > 1:  # a bisection with no branch to mispredict
        half = nodes >> 1
        low += half * (_at_node(table, cell, low + half, FILL) < probability)
        nodes -= half
    below, above = _at_node(table, cell, low, FILL), _at_node(table, cell, low + 1, FILL)
    return float(axes.times[low] + (axes.times[low + 1] - axes.times[low]) * (probability - below) / (above - below))


@inlined
def _place(grid: Record, value: float) -> float:
    return float(octaves_to(value * grid.per_scale) * grid.density)


@inlined
def _at_node(table: Floats, cell: GridCell, t: int, field: int) -> float:
    u, du, x, dx, q, dq = cell
    value = _on_plane(table, u, x, dx, q, dq, t, field)
    return value + du * (_on_plane(table, u + 1, x, dx, q, dq, t, field) - value) if du > 0 else value


@inlined
def _on_plane(table: Floats, u: int, x: int, dx: float, q: int, dq: float, t: int, field: int) -> float:
    # Unsigned indices spare numba its test for negative ones.
    plane, x0, x1 = table[np.uint64(u)], np.uint64(x), np.uint64(x + 1)
    q0, q1, when = np.uint64(q), np.uint64(q + 1), np.uint64(t)
    near = (1 - dq) * plane[x0, q0, when, field] + dq * plane[x0, q1, when, field]
    far = (1 - dq) * plane[x1, q0, when, field] + dq * plane[x1, q1, when, field]
    return float((1 - dx) * near + dx * far)


_DENSITY, _OCTAVES = 96, 26
_NODES = Grid(1, _DENSITY, _OCTAVES).nodes
_FUNCTIONS = ("sweep_rate", "loss_rate", "depth", "noise_fill_rate")

CURVES = np.dtype(
    [
        ("half_spread", "f8"),
        ("mean_spread", "f8"),
        *record_of("per_spread", "per_root_spread", "per_pile").descr,  # to spare each order a division
        ("shifts", "f8", (2, len(IMBALANCES))),
        *[(name, [("per_scale", "f8"), ("values", "f8", len(_NODES))]) for name in _FUNCTIONS],
    ]
)


def tabulate(book: Equilibrium) -> Records:
    curves, pile = np.zeros(1, CURVES), float(book.mean_piles(1)[0])
    curves["half_spread"], curves["mean_spread"] = book.half_spread, mean_spread(book.half_spread)
    curves["per_spread"], curves["per_root_spread"] = 1 / curves["mean_spread"], curves["mean_spread"] ** -0.5
    curves["per_pile"], curves["shifts"] = 1 / pile, implied_shifts(book)
    jump, past, volume = book.jumps.scale / 4, 1e-3, pile / 1000
    curves["sweep_rate"][0] = 1 / jump, book.jump_rate * book.jumps.survival(jump * _NODES)
    curves["loss_rate"][0] = 1 / jump, book.jump_rate * book.jumps.mean_excess(jump * _NODES)
    curves["depth"][0] = 1 / past, book.depth(book.half_spread + past * _NODES)
    curves["noise_fill_rate"][0] = 1 / volume, book.noise_rate * book.noise.survival(volume * _NODES)
    return curves


@inlined
def depth_within(curves: Curves, distance: float) -> float:
    """Return L(x)."""
    return _read(curves.depth, distance - curves.half_spread) if distance > curves.half_spread else 0.0


@inlined
def gain_at(curves: Curves, distance: float, ahead: float) -> float:
    """Return G(x, q)."""
    x = max(distance, 0.0)
    rates = _read(curves.sweep_rate, x), _read(curves.loss_rate, x), _read(curves.noise_fill_rate, ahead)
    return float(conditional_gain(x, *rates) + (distance - x))


@inlined
def shift_at(curves: Curves, spread: float, imbalance: float) -> float:
    """Return the efficient price less the mid."""
    shifts = curves.shifts[int(spread) & 1]
    cell, share = split((math.copysign(math.sqrt(abs(imbalance)), imbalance) + 1) / 2 * (len(shifts) - 1), len(shifts))
    return float((1 - share) * shifts[cell] + share * shifts[cell + 1])


@inlined
def _read(curve: Record, value: float) -> float:
    cell, share = split(octaves_to(value * curve.per_scale) * _DENSITY, len(curve.values))
    return float((1 - share) * curve.values[cell] + share * curve.values[cell + 1])
