"""How far an order's own trading moves the price, and how that fades. Prices are in ticks.

This is the resilient order book of Alfonsi, Fruth and Schied (2010). A volume E that has been taken and has not come
back displaces the price by f(E), and E fades exponentially. The book's shape is split into three such layers, which
fade at different rates. They add up to the book, so a sweep pays just what walking it does.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.compiled import Floats, inlined, kernel
from lob_equilibrium_plugin.cost.timetable import day_length, volume_rate
from lob_equilibrium_plugin.equilibrium.impact import ImpactLaw, lasting_impact, law_unit
from lob_equilibrium_plugin.equilibrium.numerics import Grid, octaves_to, split
from lob_equilibrium_plugin.model.cost_fit import MOVE_HORIZONS, Conditions
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.valuation.price_risk import typical_variance
from lob_equilibrium_plugin.valuation.typical_books import Books, best_queue

# Assumed, after Bucci, Benzaquen, Lillo and Bouchaud (2019): a third of the peak impact stays for good, and it is down
# to two thirds by the end of the day. The second figure is the days over which the fading volume falls by 1/e.
PERMANENT_SHARE, _FADING_DAYS = 1 / 3, 0.3
IMPACT_RANGE = (0.5, 2.0)  # times the estimate; see docs/accuracy.md
_NET_VOLUME_SECONDS = 30.0  # a minute's net volume is typically about this many seconds of all the volume
_SMALLEST_SIZE, _NODES_PER_OCTAVE, _OCTAVES = 1 / 4, 64, 42  # the first is in mean best queues


class Curve(NamedTuple):
    """f(E) for some orders, drawn straight between the nodes of a grid."""

    scale: float  # the grid's
    nodes: Floats
    values: Floats  # [order, node]
    areas: Floats  # their integral from zero

    @classmethod
    def through(cls, scale: float, nodes: Floats, values: Floats) -> "Curve":
        areas = np.zeros(values.shape)
        np.cumsum((values[:, 1:] + values[:, :-1]) * (np.diff(nodes) / 2), axis=1, out=areas[:, 1:])
        return cls(scale, nodes, np.ascontiguousarray(values), areas)

    def mean(self, taken: Floats, size: Floats) -> Floats:
        """Return the mean of f from `taken` to `taken + size`, which is what each unit pays. All are [case, order]."""
        means = np.empty(np.broadcast(taken, size).shape)
        _mean_all(self, np.full(means.shape, taken, float), np.full(means.shape, size, float), means)
        return means


class Layer(NamedTuple):
    curve: Curve
    share: float  # of the curve
    rate: float  # at which its volume comes back, per second of typical activity

    def taken_before(self, sizes: Floats, activity: Floats) -> Floats:
        """Return E just before each slice, from their lengths in seconds of typical volume. All are [slice, case]."""
        kept = np.exp(np.full(sizes.shape, -self.rate * activity))
        taken = np.zeros(sizes.shape)
        _carry(np.ascontiguousarray(sizes), kept, taken)
        return taken


class Impact(NamedTuple):
    book: Curve  # the mean ticks behind the best price at which each further unit is found
    lasting: Curve  # the part of that which outlives the hole in the book
    recovery_rate: float
    fading_rate: float
    typical_books: Books
    depth: Floats  # [order]: the multiple of those that `book` is drawn through

    @classmethod
    def of(cls, model: Model, conditions: Conditions, largest: float, volume_multiple: float = 1.0) -> "Impact":
        """Take each order's conditions, and the whole market's volume as a multiple of that in the model's data."""
        books, scale, all_nodes, typical_book = _typical_book(model)
        nodes = all_nodes[: np.searchsorted(all_nodes, largest) + 2]
        book = np.interp(nodes / conditions.depth[:, None], all_nodes, typical_book)
        in_our_data = nodes / (conditions.volume[:, None] * volume_multiple)
        impact_law, unit = _law(model)
        law = conditions.volatility[:, None] * impact_law.move(in_our_data, unit)
        # No more of the book can last than there is. Both parts must rise, or slices could cost more than a sweep.
        lasting = book - np.maximum.accumulate(np.maximum(book - law, 0), axis=1)
        rates = 1 / recovery_time(model), 1 / (_FADING_DAYS * day_length(model))
        curves = Curve.through(scale, nodes, book), Curve.through(scale, nodes, lasting)
        return cls(*curves, *rates, books, conditions.depth)

    def missed_by_the_curve(self, taken: Floats, size: Floats) -> Floats:
        """Return what walking the typical books pays over `book`, which smooths their steps. All are by order."""
        books = self.typical_books
        walked, _ = books.walk(*((each / self.depth)[:, None] * np.ones(len(books)) for each in (size, taken)))
        return np.asarray(walked @ books.weights - self.book.mean(taken[None], size[None])[0])

    @property
    def hole(self) -> Layer:
        """All of the book, as it recovers. `lasting_layers` put back the part that does not."""
        return Layer(self.book, 1.0, self.recovery_rate)

    @property
    def lasting_layers(self) -> list[Layer]:
        return [Layer(self.lasting, PERMANENT_SHARE, 0.0), Layer(self.lasting, 1 - PERMANENT_SHARE, self.fading_rate)]

    def layers(self, impact_scale: float = 1.0) -> list[Layer]:
        """These add up to the whole displacement. The scale is that of the part that lasts."""
        lasting = (layer._replace(share=impact_scale * layer.share) for layer in self.lasting_layers)
        return [self.hole, Layer(self.lasting, -1.0, self.recovery_rate), *lasting]


def displacement(layers: list[Layer], sizes: Floats, activity: Floats) -> tuple[Floats, Floats]:
    """Return the ticks by which the price is displaced during each slice, and at its end, as [slice, order]."""
    during, at_the_end = np.zeros((2, *sizes.shape))
    for layer in layers:
        taken = layer.taken_before(sizes, activity)
        during += layer.share * layer.curve.mean(taken, sizes)
        at_the_end += layer.share * layer.curve.mean(taken + sizes, np.zeros(1))
    return during, at_the_end


def recovery_time(model: Model) -> float:
    """Return the seconds in which a hole in the book shrinks by 1/e. In the paper's model, any event refills it."""
    measured = model.cost_fit.recovery_time if model.cost_fit else None
    return measured or 1 / (model.jump_rate + model.order_flow.rate)


@lru_cache(maxsize=8)
def _law(model: Model) -> tuple[ImpactLaw, float]:
    """Return the law and its unit. If none was fitted, one slope stands in: the measured one, or the equilibrium's."""
    longest, fit, rate = MOVE_HORIZONS[-1], model.cost_fit, volume_rate(model)
    unit = law_unit(typical_variance(model, np.array([longest], float)).item(), longest, rate)
    if fit and fit.impact_law:
        return fit.impact_law, unit
    slope = lasting_impact(model.equilibrium, rate) if fit is None or fit.impact is None else fit.impact
    return ImpactLaw.matching(np.array([_NET_VOLUME_SECONDS * rate]), slope, unit), unit


@lru_cache(maxsize=8)
def _typical_book(model: Model) -> tuple[Books, float, Floats, Floats]:
    scale, books = _SMALLEST_SIZE * best_queue(model), Books.for_a_buy(model)
    nodes = Grid(scale, _NODES_PER_OCTAVE, _OCTAVES).nodes
    # Each node takes the mean over the cell around it, so that the area under a book's steps is kept.
    edges = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, nodes[-1]][:, None] * np.ones(len(books))
    behind, _ = books.walk(np.diff(edges, axis=0), edges[:-1])
    return books, scale, nodes, np.maximum.accumulate(books.total(behind)[:, 0])


@kernel
def _carry(sizes: Floats, kept: Floats, taken: Floats) -> None:
    for i in range(1, len(sizes)):
        for case in range(sizes.shape[1]):
            taken[i, case] = (taken[i - 1, case] + sizes[i - 1, case]) * kept[i - 1, case]


@kernel
def _mean_all(curve: Curve, taken: Floats, sizes: Floats, means: Floats) -> None:
    for case in range(len(sizes)):
        for order in range(sizes.shape[1]):
            start, size = taken[case, order], sizes[case, order]
            first, area_before = _value_and_area(curve, order, start)
            if size > 1e-9 * start:
                _, area_after = _value_and_area(curve, order, start + size)
                means[case, order] = (area_after - area_before) / size
            else:  # the difference of the areas would be all rounding
                means[case, order] = first


@inlined
def _value_and_area(curve: Curve, order: int, volume: float) -> tuple[float, float]:
    node, share = split(octaves_to(volume / curve.scale) * _NODES_PER_OCTAVE, len(curve.nodes))
    at_node = curve.values[order, node]
    value = at_node + share * (curve.values[order, node + 1] - at_node)
    return value, curve.areas[order, node] + (at_node + value) / 2 * (volume - curve.nodes[node])
