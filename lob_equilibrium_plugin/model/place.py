"""An order's place in the life table, and what is read there.

A place holds all that stays the same while the book stands still, so that a host which asks at every event can keep it.
"""

import math
from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import side_of
from lob_equilibrium_plugin.compiled import Floats, inlined
from lob_equilibrium_plugin.equilibrium.lookup import (
    NEAR_TIMES,
    SHARE,
    VALUE,
    GridCell,
    find_cell,
    read_field,
    reread_worth,
    tilted,
)
from lob_equilibrium_plugin.model.gains import gain_on_fill, own_gain_terms
from lob_equilibrium_plugin.model.terms import own_log_odds, own_log_speed, table_place
from lob_equilibrium_plugin.records import AnyPlace, Constants, Features, Position

_MOST_LOG = 30.0  # of a speed or of odds


class Place(NamedTuple):
    sign: int
    price: float
    distance: float
    # Its GridCell.
    u: int
    du: float
    x: int
    dx: float
    q: int
    dq: float
    # What it adds to the terms of its side.
    log_speed: float
    log_odds: float
    given_away: float
    gain: float
    adverse: float


# The same, to keep. Kernels take either.
PLACE = np.dtype(
    [(name, "i8" if kind is int else "f8") for name, kind in Place.__annotations__.items()] + [("near", NEAR_TIMES)]
)


@inlined
def find_place(
    model: Constants, table: Floats, features: Features, order: Position, volume: float, unit: float
) -> Place:
    """Locate in the life table the unit at offset `unit` within an order that has `volume` ahead in all."""
    curves, terms = model.curves, model.terms
    distance, queue = table_place(curves, terms, features, order, volume)
    u, du, x, dx, q, dq = find_cell(model.axes, table, order.size * terms.per_size, distance, queue)
    log_speed = own_log_speed(curves, terms, features, order, volume, unit)
    log_odds = own_log_odds(terms, features, volume + unit)
    given_away, gain, adverse = own_gain_terms(model, features, order, volume + unit)
    return Place(order.sign, order.price, distance, u, du, x, dx, q, dq, log_speed, log_odds, given_away, gain, adverse)


@inlined
def keep_place(place: Place, kept: AnyPlace) -> None:
    kept.sign, kept.price, kept.distance = place.sign, place.price, place.distance
    kept.u, kept.du, kept.x, kept.dx, kept.q, kept.dq = cell_of(place)
    kept.log_speed, kept.log_odds = place.log_speed, place.log_odds
    kept.given_away, kept.gain, kept.adverse = place.given_away, place.gain, place.adverse
    kept.near.node = -1


@inlined
def cell_of(place: AnyPlace) -> GridCell:
    return place.u, place.du, place.x, place.dx, place.q, place.dq


@inlined
def speed_at(features: Features, place: AnyPlace) -> float:
    """Return the speed at which the table's time passes."""
    return _factor(features.side_speed[side_of(place.sign)] + place.log_speed)


@inlined
def odds_factor_at(features: Features, place: AnyPlace) -> float:
    """Return what the table's odds of a fill are multiplied by."""
    return _factor(features.side_odds[side_of(place.sign)] + place.log_odds)


@inlined
def share_and_gain(
    model: Constants, table: Floats, features: Features, place: AnyPlace, horizon: float
) -> tuple[float, float]:
    """Return the mean share of an order that fills, and the gain in ticks on each unit that does, from its middle."""
    time, cell = horizon * speed_at(features, place), cell_of(place)
    share, value = read_field(model.axes, table, cell, time, SHARE), read_field(model.axes, table, cell, time, VALUE)
    return _corrected(model, features, place, share, value)


@inlined
def kept_share_and_gain(
    model: Constants, table: Floats, features: Features, kept: AnyPlace, horizon: float
) -> tuple[float, float]:
    """Return the same for a PLACE, with less reading of the table."""
    share, value = reread_worth(model.axes, table, cell_of(kept), horizon * speed_at(features, kept), kept.near)
    return _corrected(model, features, kept, share, value)


@inlined
def _corrected(
    model: Constants, features: Features, place: AnyPlace, share: float, value: float
) -> tuple[float, float]:
    adverse = place.distance - value / share if share > 0 else place.distance
    return tilted(share, odds_factor_at(features, place)), gain_on_fill(model.terms, features, place, adverse)


@inlined
def with_lead(here: tuple[float, float], at_back: tuple[float, float]) -> tuple[float, float, float]:
    """Return an order's share, gain and queue value, from its share and gain here and at the back of its level.

    The fills that only a better place gets are those where the price did not come through, which are the good ones.
    The fitted adverse selection applies to all fills alike, so the gain is raised until the place is worth no less.
    """
    (share, gain), (share_at_back, gain_at_back) = here, at_back
    lead = share * gain - share_at_back * gain_at_back if share > 0 else 0.0
    return (share, gain, lead) if lead >= 0 else (share, gain - lead / share, 0.0)


@inlined
def _factor(log: float) -> float:
    return math.exp(min(max(log, -_MOST_LOG), _MOST_LOG))
