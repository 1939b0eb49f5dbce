"""The object that a compiled strategy carries."""

from typing import Any

import numba
from numba.experimental import jitclass

from lob_equilibrium_adapters.hftbacktest import ffi, queries, sync
from lob_equilibrium_adapters.hftbacktest.state import KIT, Kit, address_of_kit, new_kit
from lob_equilibrium_plugin import checks
from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.book.queue import cancel_rules
from lob_equilibrium_plugin.book.queue.cancel_rules import CancelRule
from lob_equilibrium_plugin.book.status import STATUSES
from lob_equilibrium_plugin.compiled import compiled
from lob_equilibrium_plugin.errors import ParameterError
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model
from lob_equilibrium_plugin.replay import state as desk
from lob_equilibrium_plugin.replay.replay import Valuation


def attach(
    hbt: Any,
    model: Model,
    asset: int = 0,
    *,
    horizon: float = 10.0,
    cancel_rule: CancelRule | str | None = None,
    depth: int = 10,
    max_orders: int = 256,
    max_age: float = 0.0,
) -> "QueueValuer":
    """Return a valuer for one asset of a backtest. It must not be used after `hbt.close()`.

    Parameters
    ----------
    horizon, cancel_rule, depth
        As for `Replay`.
    max_orders
        The most orders that may rest at once.
    max_age
        The seconds for which answers may stand while nothing trades, and nothing changes between the best prices and
        our orders. Only the fading of the recent order flow is lost. At zero, every answer is that of `Replay`.
    """
    rule = cancel_rules.cancel_rule(cancel_rule or checked_model(model).cancel_rule)
    kit = new_kit(checks.whole("depth", depth, 1, 1000), checks.whole("max_orders", max_orders, 1, 10**6), rule)
    kit.state["horizon"] = checked_horizon(horizon)
    kit.state["max_age"] = round(checks.number("max_age", max_age, 0, 3600) * SECOND)
    connection = ffi.connect(hbt, asset, checked_model(model).tick)
    return QueueValuer(kit._replace(host=connection, constants=model.valuer.constants, table=model.valuer.table()))


@compiled
def _valuation(appraisal: desk.Appraisal) -> Valuation:
    status, ahead, unseen, estimates = appraisal
    return Valuation(*(estimates + (STATUSES[status], ahead, unseen)))  # noqa: RUF005


@jitclass([("_kit", KIT)])
class QueueValuer:
    """Tracks and values one asset's resting orders. Get one from `attach`.

    Answers are as of the last `update`, and NaN for an order that is not resting or while the book is unusable.
    """

    def __init__(self, kit: Kit) -> None:
        self._kit = kit

    def update(self) -> None:
        """Take in the trades, the book and our orders as they now stand. This clears the asset's `last_trades`."""
        if not sync.update(address_of_kit(self)):
            raise ParameterError("More orders are resting than the valuer has room for. Raise max_orders.")

    def fair_value(self) -> float:
        return queries.fair_value(address_of_kit(self))

    def queue_ahead(self, order_id: int) -> float:
        return queries.queue_ahead(address_of_kit(self), numba.int64(order_id))

    def order_value(self, order_id: int) -> float:
        return queries.order_value(address_of_kit(self), numba.int64(order_id))

    def queue_value(self, order_id: int) -> float:
        return queries.queue_value(address_of_kit(self), numba.int64(order_id))

    def value(self, order_id: int) -> Valuation:
        """Return the whole row. Its status is "invalid order" unless the order is resting."""
        return _valuation(queries.appraise(address_of_kit(self), numba.int64(order_id)))

    def value_new(self, side: int, price: float, size: float) -> Valuation:
        """Value an order that is not placed, at the back of its level. `side` is the host's BUY or SELL."""
        return _valuation(
            queries.appraise_new(address_of_kit(self), numba.int64(side), numba.float64(price), numba.float64(size))
        )
