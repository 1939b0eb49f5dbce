"""A fill model that offers each resting order just what its tracked queue has let through."""

import math
import random
from collections.abc import Callable
from typing import Any

import nautilus_trader

from lob_equilibrium_adapters.nautilus.compat import IS_V2, VERSION, FillModel, book, data, enums, objects
from lob_equilibrium_plugin.errors import ParameterError

_OLDEST = (1, 231)
_ROUNDING = 1e-6  # of a lot


class QueueFillModel(FillModel):  # type: ignore[misc]
    """`credited` gives the total that an order should have filled by now, or None to leave the order to the host."""

    def __init__(self, credited: Callable[[Any], float | None]) -> None:
        state = random.getstate()
        super().__init__()
        random.setstate(state)  # on 1.x the base class reseeds Python's generator
        self._credited = credited

    def get_orderbook_for_fill_simulation(
        self, instrument: Any, order: Any, best_bid: Any = None, best_ask: Any = None
    ) -> Any:
        credited = self._credited(order) if order.liquidity_side == enums.LiquiditySide.MAKER else None
        if credited is None:
            return None
        lot = instrument.size_increment.as_double()
        lots = math.floor((credited - order.filled_qty.as_double()) / lot + _ROUNDING)
        if credited == order.quantity.as_double():
            return _offer(instrument, order, order.leaves_qty)
        return _offer(instrument, order, objects.Quantity(max(lots, 0) * lot, instrument.size_precision))


def check_host_can_fill() -> None:
    if VERSION < _OLDEST:
        raise ParameterError(
            f"fill_orders needs nautilus_trader 1.231 or later, on Python 3.12 or later; this is "
            f"{nautilus_trader.__version__}. Upgrade it, or leave fill_orders off: valuation works without it."
        )


def check_venue_can_fill(trade_execution: bool, queue_position: bool, has_fill_model: bool) -> None:
    if has_fill_model:
        raise ParameterError("fill_orders brings its own fill model. Leave out one of the two.")
    if not trade_execution or queue_position:
        raise ParameterError(
            "fill_orders needs a venue with trade_execution=True and queue_position=False, "
            "or the host would hold back fills that are due."
        )


def _offer(instrument: Any, order: Any, quantity: Any) -> Any:
    if not IS_V2:
        return _Offer(instrument.id, order.price, quantity)
    offer = book.OrderBook(instrument.id, enums.BookType.L2_MBP)
    if quantity.as_double():
        side = enums.OrderSide.SELL if order.side == enums.OrderSide.BUY else enums.OrderSide.BUY
        offer.add(data.BookOrder(side, order.price, quantity, 0), 0, 0, 0)
    return offer


if not IS_V2:

    class _Offer(book.OrderBook):  # type: ignore[misc]
        """1.x logs an error for an empty book, but passes over a fill of nothing, which no real book can hold."""

        def __init__(self, instrument_id: Any, price: Any, quantity: Any) -> None:
            super().__init__(instrument_id, enums.BookType.L2_MBP)
            self._fills = [(price, quantity)]

        def simulate_fills(self, *_: Any, **__: Any) -> list[tuple[Any, Any]]:
            return self._fills
