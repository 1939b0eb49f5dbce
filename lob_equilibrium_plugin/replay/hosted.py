"""A replay inside a host, which makes every fill and so has the last word on what filled."""

import math
from collections.abc import Hashable
from typing import Any

from lob_equilibrium_plugin.book.status import STATUSES, Status
from lob_equilibrium_plugin.data.clean.prices import price_status
from lob_equilibrium_plugin.model.model import Model
from lob_equilibrium_plugin.replay import queries
from lob_equilibrium_plugin.replay.log import Ticket
from lob_equilibrium_plugin.replay.replay import Replay, Valuation


class HostedReplay(Replay):
    """Keeps account of what has reached each order, for a host that asks how much to fill."""

    def __init__(self, model: Model, horizon: float, *, offers_fills: bool, **options: Any) -> None:
        super().__init__(model, horizon, simulate_fills=False, time_unit="ns", **options)
        self._offers_fills = offers_fills

    @property
    def book_status(self) -> Status:
        return Status(int(self._state.live["flow"]["status"][0]))

    def due(self, order_id: Hashable) -> float:
        ticket = self._ticket(order_id)
        return min(ticket.due, ticket.size - ticket.filled)

    def price_status(self, price: float) -> Status:
        """Say whether an order at this price can be tracked."""
        return Status(price_status(price / self._tick))

    def _leave_to_host(self, ticket: Ticket, quantity: float, cause: str) -> None:
        if self._offers_fills:
            ticket.due, ticket.due_cause = min(ticket.due + quantity, ticket.size - ticket.filled), cause

    def _cause_of_host_fill(self, ticket: Ticket, quantity: float) -> str:
        if not ticket.due:
            return super()._cause_of_host_fill(ticket, quantity)
        ticket.due = max(ticket.due - quantity, 0.0)
        return ticket.due_cause


def unvalued(status: Status) -> Valuation:
    """Return the valuation of an order that is not tracked."""
    return Valuation._make((*queries.NO_ESTIMATES, STATUSES[status], math.nan, False))
