"""What a replay says of an order."""

from typing import NamedTuple


class Valuation(NamedTuple):
    """The estimates for one resting order. Values are per unit and in price units, and times in seconds.

    Where `status` is not "ok" they are NaN, or null in a table.

    Attributes
    ----------
    fair_value
        The estimate of the efficient price.
    fill_probability
        The probability of a complete fill within the horizon.
    expected_filled
        The mean quantity filled; zero for an order with no size.
    expected_wait
        The mean of min(wait, horizon).
    median_wait
        NaN if it is over an hour.
    gain_if_filled
        The gain against the fair value after the fill. For the flow method, that is the mid 10 s after it.
    adverse_selection
        The order's edge against today's fair value, less that gain.
    order_value
        The mean gain, with no fill counting as zero. Fees and rebates are not in it.
    queue_value
        `order_value` less that at the back of the level: what a cancel gives up.
    equilibrium_gain
        The paper's G at this place, given a fill by the very next event.
    status
        "ok", or why the order has no values.
    queue_ahead
        The volume ahead at its price, with that of your own earlier orders.
    beyond_depth
        Whether it lies past the visible depth, where the model's own depth stands in.
    """

    fair_value: float
    fill_probability: float
    expected_filled: float
    expected_wait: float
    median_wait: float
    gain_if_filled: float
    adverse_selection: float
    order_value: float
    queue_value: float
    equilibrium_gain: float
    status: str
    queue_ahead: float
    beyond_depth: bool


class Choice(NamedTuple):
    """One thing to do with an order, from `Replay.decide` or `Replay.compare`.

    Attributes
    ----------
    action
        From `decide`: "rest", "wait" with no order, or "cross". From `compare`: "keep", "move" or "cross".
    price
        Where the order would rest, or the mean price of crossing; NaN for waiting.
    value
        Per unit and in price units, against the fair value and after fees. For an order that must fill, it is minus
        the expected cost of finishing it, with any penalty for risk.
    fill_probability
        The probability of a complete fill within the horizon or the deadline, if it stays at that price.
    """

    action: str
    price: float
    value: float
    fill_probability: float
