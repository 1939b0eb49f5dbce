"""The fair value, and what a resting order is worth."""

from dataclasses import fields, replace

from lob_equilibrium_hooks.fill_model import equilibrium_fills
from lob_equilibrium_plugin import FillModel, RestingOrders, Values
from lob_equilibrium_plugin.estimators import built_in


@built_in
def equilibrium_values(orders: RestingOrders, fill_model: FillModel) -> Values:
    """The model's fair value and gains, weighed by the chosen fill model."""
    values = Values(**{field.name: orders.estimates[field.name] for field in fields(Values)})
    if fill_model is equilibrium_fills:
        return values
    here, at_back = (
        fill_model(each).share(each.size) * each.estimates["gain_if_filled"] for each in (orders, orders.at_back())
    )
    return replace(values, order_value=here, queue_value=here - at_back)
