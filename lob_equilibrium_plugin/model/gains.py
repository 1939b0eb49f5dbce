"""The gain on a fill, in ticks: the life table's, drawn toward what the market's own markouts show."""

from typing import NamedTuple

import numpy as np

from lob_equilibrium_plugin.book.batch import side_of
from lob_equilibrium_plugin.compiled import Record, inlined
from lob_equilibrium_plugin.equilibrium.numerics import octaves_to
from lob_equilibrium_plugin.model.terms import depth_of, edge, not_first, ticks_behind

OUTLIER = 4.0  # standard deviations at which a markout is cut


class Markouts(NamedTuple):
    """What the probes' fills gained: the unit of the gain's terms, and the range that an expected gain may take."""

    mean: float
    std: float
    low: float
    high: float

    def on_tick(self, ratio: float) -> "Markouts":
        """Keep them in price, on a tick `ratio` times as large. The half spread grows by half of what the tick does."""
        wider = (ratio - 1) / 2
        return Markouts(
            (self.mean + wider) / ratio, self.std / ratio, (self.low + wider) / ratio, (self.high + wider) / ratio
        )


UNMEASURED = Markouts(0.0, 0.0, -np.inf, np.inf)


@inlined
def gain_on_fill(model: Record, features: Record, order: Record, volume: float, table_adverse: float) -> float:
    """Return the gain of a unit with `volume` ahead in all. With g the table's gain, and the markouts' mean and std:

        gain = g + table × (g - mean) + std × (constant + not_first + signals) - added adverse selection

    `table` is near -1, as real gains differ far less than the table's. But what an order inside the spread gives away
    is certain, so it is set aside first, and paid afterwards.
    """
    terms, markouts = model.terms, model.terms.markouts
    given_away = max(-ticks_behind(features, order), 0.0)
    from_table = _plausible(markouts, edge(features, order) - table_adverse + given_away)
    shrunk = from_table + terms.gain.table * (from_table - markouts.mean)
    is_behind = not_first(volume * terms.per_usual.trade_size)
    in_markouts = features.side_gain[side_of(order.sign)] + features.gain_not_first * is_behind
    adverse = _added_adverse(model, features, order, volume, table_adverse)
    return _plausible(markouts, shrunk + markouts.std * in_markouts - adverse + (terms.gain.inside - 1) * given_away)


@inlined
def _plausible(markouts: Record, gain: float) -> float:
    return float(min(max(gain, markouts.low), markouts.high))


@inlined
def _added_adverse(model: Record, features: Record, order: Record, volume: float, table_adverse: float) -> float:
    curves, terms = model.curves, model.terms
    adverse, unit = terms.adverse, terms.adverse_unit
    at_usual_activity = (
        adverse.constant * unit
        + adverse.model * table_adverse
        + adverse.spread * ((features.spread - curves.mean_spread) / 2)
        + adverse.not_first * (unit * not_first(volume * terms.per_usual.trade_size))
        + adverse.volume_ahead * (unit * octaves_to(volume / curves.best_pile))
        + adverse.ticks_behind * (unit * depth_of(curves, features, order))
    )
    return float(at_usual_activity * features.volatility)
