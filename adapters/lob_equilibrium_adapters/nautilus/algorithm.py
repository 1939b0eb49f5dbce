"""An execution algorithm for the host, which works orders as `backtest_execution` does."""

from dataclasses import dataclass
from itertools import count
from typing import Any

from lob_equilibrium_adapters.nautilus.compat import IS_V2, SIDE_SIGNS, ExecAlgorithm, ExecAlgorithmConfig, enums
from lob_equilibrium_adapters.nautilus.tracker import QueueTracker
from lob_equilibrium_plugin.adapter_api.hosts import (
    CROSS,
    DEFAULT_HORIZON,
    SECOND,
    WAIT,
    Algo,
    CostTerms,
    Slice,
    Trader,
    Wish,
    checks,
    is_whole_lots,
    slices_in_a_host,
    warn,
)
from lob_equilibrium_plugin.errors import ParameterError

_OF_THE_PLAN = ("slices", "schedule", "participation", "alpha", "risk_aversion", "daily_volume")
_OF_THE_PACE = ("horizon", "participation")  # either sets the other
_FEES = ("maker_fee", "taker_fee", "maker_bps", "taker_bps")
_TERMS = ("algo", "horizon", "latency", "lot_size", *_OF_THE_PLAN, *_FEES)
_WORKED = (enums.OrderType.MARKET, enums.OrderType.LIMIT)
_STANDING = (enums.TimeInForce.GTC, enums.TimeInForce.DAY)
_NOT_WORKED = (
    "An order went to the venue as it is. Only market and limit orders are worked, if they are GTC or DAY, sized in "
    "the base quantity, and not post-only."
)
_REFUSED = (enums.OrderStatus.DENIED, enums.OrderStatus.REJECTED)


@dataclass(eq=False)
class _Working:
    """A slice, and the one child order that it has at a time."""

    piece: Slice
    start: int
    unsent: float  # what is left, but for the fills of `child`
    child: Any = None  # its client order id
    next_wish: Wish | None = None  # to carry out once the child is cancelled


@dataclass
class _Parent:
    order: Any
    trader: Trader
    terms: CostTerms
    horizon: float
    lot: float
    slices: list[_Working] | None = None  # until the book is usable
    is_abandoned: bool = False


class QueueExecAlgorithm(ExecAlgorithm):  # type: ignore[misc]
    """Works each market or limit order that is routed to it, by its id "LOB". Its venue needs a tracker.

    Children are spawned from the order, which is itself never sent. They respect its limit price, if it has one.
    Cancel the order to stop.

    Parameters
    ----------
    config
        The host's own, to give it another id.
    every
        The seconds between the times at which the algorithm is asked.
    **terms
        `algo`, `horizon`, `slices`, `schedule`, `participation`, `alpha`, `risk_aversion`, `daily_volume`, `latency`,
        `lot_size` and the four fees, as for `backtest_execution`. An order's `exec_algorithm_params` override them. By
        default the fees are the instrument's, and the lot is its size increment.

    Raises
    ------
    ParameterError
        If a term is unknown or out of range.
    """

    if IS_V2:

        def __new__(cls, config: Any = None, **_: Any) -> Any:
            return super().__new__(cls, config)

    def __init__(self, config: Any = None, *, every: float = 0.25, **terms: Any) -> None:
        super().__init__(config or ExecAlgorithmConfig(exec_algorithm_id="LOB"))
        self._every, self._terms = every, terms
        _parent_of(None, every, terms)  # so that a wrong term is refused now, and not at the first order
        self._parents: list[_Parent] = []
        self._alerts: set[int] = set()
        self._numbers = count()

    def on_order(self, order: Any) -> None:
        is_plain = order.time_in_force in _STANDING and not (
            order.is_quote_quantity or getattr(order, "is_post_only", False)
        )
        if order.order_type not in _WORKED or not is_plain:
            warn(_NOT_WORKED)
            self.submit_order(order)
            return
        instrument, own = self.cache.instrument(order.instrument_id), order.exec_algorithm_params or {}
        replaced = _OF_THE_PACE if own.keys() & _OF_THE_PACE else ()
        terms = {name: value for name, value in self._terms.items() if name not in replaced}
        terms |= {name: _as_given(value) for name, value in own.items()}
        if not terms.keys() & _FEES:
            terms |= {f"{role}_bps": 1e4 * float(getattr(instrument, f"{role}_fee", 0)) for role in ("maker", "taker")}
        self._parents.append(_parent_of(order, self._every, {"lot_size": float(instrument.size_increment)} | terms))
        self._work(self._parents[-1], is_time_to_ask=False)
        self._set_next_alert()

    def on_order_canceled(self, event: Any) -> None:
        # Send what was to follow. A child that ends in any other way is found at the next alert.
        for parent in self._parents:
            for working in parent.slices or ():
                if working.next_wish and working.child == event.client_order_id:
                    self._follow(parent, working)

    def on_stop(self) -> None:
        for parent in self._parents:
            self._abandon(parent)

    def on_reset(self) -> None:
        self._parents, self._alerts = [], set()

    def _on_alert(self, event: Any) -> None:
        self._alerts.discard(event.ts_event)
        for parent in list(self._parents):
            self._work(parent, is_time_to_ask=event.ts_event % round(parent.trader.every * SECOND) == 0)
        self._parents = [parent for parent in self._parents if parent.slices is None or parent.slices]
        self._set_next_alert()

    def _set_next_alert(self) -> None:
        now, times = self.clock.timestamp_ns(), []
        for parent in self._parents:
            every = round(parent.trader.every * SECOND)
            if parent.slices is None or any(working.start <= now for working in parent.slices):
                times.append((now // every + 1) * every)
            times += [ts for each in parent.slices or () for ts in (each.start, parent.trader.last_call(each.piece))]
        soonest = min((ts for ts in times if ts > now), default=None)
        if soonest is not None and soonest not in self._alerts:
            self._alerts.add(soonest)
            self.clock.set_time_alert_ns(f"{id(self)}-{next(self._numbers)}", soonest, self._on_alert)

    def _work(self, parent: _Parent, is_time_to_ask: bool) -> None:
        """A slice is also asked as it starts, and when it must cross."""
        now, order = self.clock.timestamp_ns(), parent.order
        if (primary := self.cache.order(order.client_order_id)) is not None and primary.is_closed:
            self._abandon(parent)
        if parent.slices is None:
            wanted = SIDE_SIGNS[order.side], order.quantity.as_double(), parent.horizon
            key = order.client_order_id.value
            if planned := slices_in_a_host(self._replay(parent), parent.terms, key, wanted, now, parent.lot):
                parent.slices = [_Working(piece, start, piece.left) for start, piece in planned]
        for working in [each for each in parent.slices or () if each.start <= now]:
            self._follow(parent, working)
            if is_time_to_ask or now in (working.start, parent.trader.last_call(working.piece)):
                self._ask(parent, working)

    def _follow(self, parent: _Parent, working: _Working) -> None:
        """Take in what has become of a slice's child."""
        if working.child is None:
            return
        child = self.cache.order(working.child)
        working.piece.left = working.unsent - child.filled_qty.as_double()
        if not child.is_closed:
            if parent.is_abandoned:
                self._cancel(working, (WAIT, 0.0))
            return
        wish, working.unsent, working.child, working.next_wish = working.next_wish, working.piece.left, None, None
        if child.status in _REFUSED and not parent.is_abandoned:
            refusal = f"A child of {parent.order.client_order_id} was refused ({child.last_event.reason})"
            warn(f"{refusal}, so the rest of that order is not worked.")
            self._abandon(parent)
        if parent.is_abandoned or working.unsent < float(self._instrument(parent).size_increment) / 2:
            parent.slices = [each for each in parent.slices or () if each is not working]
        elif wish:
            self._send(parent, working, wish)

    def _ask(self, parent: _Parent, working: _Working) -> None:
        replay, piece = self._replay(parent), working.piece
        piece.order_id = working.child and working.child.value
        is_in_flight = working.next_wish or (working.child and piece.order_id not in replay.live_orders)
        if is_in_flight or parent.is_abandoned or working not in (parent.slices or ()):
            return
        if (wish := parent.trader.wish(replay, piece, self.clock.timestamp_ns())) is None:
            return
        if working.child is None:
            self._send(parent, working, wish)
        elif wish[0] == WAIT or self._price_of(parent, wish) != self.cache.order(working.child).price:
            self._cancel(working, wish)

    def _send(self, parent: _Parent, working: _Working, wish: Wish) -> None:
        if wish[0] == WAIT:
            return
        order, price = parent.order, self._price_of(parent, wish)
        quantity = self._instrument(parent).make_qty(working.unsent)
        terms = {"reduce_only": order.is_reduce_only, "reduce_primary": False}
        if price is None:
            child = self.spawn_market(order, quantity, time_in_force=enums.TimeInForce.IOC, **terms)
        else:
            child = self.spawn_limit(order, quantity, price, **terms)
        working.child = child.client_order_id
        self.submit_order(child)

    def _cancel(self, working: _Working, then: Wish) -> None:
        child = self.cache.order(working.child)
        if not working.next_wish and child.is_open:
            working.next_wish = then
            self.cancel_order(child)

    def _abandon(self, parent: _Parent) -> None:
        parent.is_abandoned, parent.slices = True, [each for each in parent.slices or () if each.child]
        for working in parent.slices:
            self._cancel(working, (WAIT, 0.0))

    def _price_of(self, parent: _Parent, wish: Wish) -> Any:
        """Return a child's limit, or None for a market order. It is never worse than its parent's."""
        (action, ticks), order = wish, parent.order
        limit = order.price if order.order_type == enums.OrderType.LIMIT else None
        if action == CROSS:
            return limit
        price = self._instrument(parent).make_price(ticks * self._replay(parent).model.tick)
        return price if limit is None else (min if SIDE_SIGNS[order.side] > 0 else max)(price, limit)

    def _instrument(self, parent: _Parent) -> Any:
        return self.cache.instrument(parent.order.instrument_id)

    def _replay(self, parent: _Parent) -> Any:
        return QueueTracker.find(self, parent.order.instrument_id).replay(parent.order.instrument_id)


def _parent_of(order: Any, every: float, given: dict[str, Any]) -> _Parent:
    for name in given:
        checks.choice("term of the algorithm", name, _TERMS)
    terms = CostTerms(**{name: given[name] for name in (*_OF_THE_PLAN, *_FEES) if name in given})
    algo: Algo = given.get("algo", "model")
    trader = Trader(algo, given.get("latency", 0.0), every, terms.risk_aversion)
    horizon = terms.default_horizon(given.get("horizon", DEFAULT_HORIZON))
    lot = checks.positive("lot_size", given.get("lot_size", 1.0))
    if order is not None and not is_whole_lots(order.quantity.as_double(), lot):
        raise ParameterError(f"The order's quantity, {order.quantity}, is not a whole number of lots of {lot:g}.")
    return _Parent(order, trader, terms, horizon, lot)


def _as_given(value: Any) -> Any:
    """Nautilus 2 takes an order's parameters only as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
