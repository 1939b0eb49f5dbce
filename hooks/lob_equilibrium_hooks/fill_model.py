"""Whether and when a resting order fills, by the model's life of an order."""

from lob_equilibrium_plugin import Fills, RestingOrders
from lob_equilibrium_plugin.estimators import built_in


@built_in
def equilibrium_fills(orders: RestingOrders) -> Fills:
    """The life of a resting order, as the model solves it."""
    found = orders.estimates
    return Fills(found["fill_probability"], found["expected_filled"], found["expected_wait"], found["median_wait"])
