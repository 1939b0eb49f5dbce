"""What differs between Nautilus 1.x, in Cython, and 2, in Rust, behind one set of names."""

import re
from collections.abc import Callable
from typing import Any

import nautilus_trader

from lob_equilibrium_plugin import Valuation
from lob_equilibrium_plugin.adapter_api.hosts import DEFAULT

VERSION = tuple(int(part) for part in re.findall(r"\d+", nautilus_trader.__version__)[:2])
IS_V2 = VERSION >= (2, 0)

if IS_V2:
    from nautilus_trader import model as _model
    from nautilus_trader.backtest import SimulationModule
    from nautilus_trader.common import DataActor, DataActorConfig
    from nautilus_trader.execution import FillModel
    from nautilus_trader.trading import ExecutionAlgorithm as ExecAlgorithm
    from nautilus_trader.trading import ExecutionAlgorithmConfig as ExecAlgorithmConfig

    data = enums = identifiers = objects = book = _model
    Depth, Data, TrackerBase = data.OrderBookDepth, object, DataActor
    AGGRESSOR_SIGNS = {enums.AggressorSide.BUY: 1, enums.AggressorSide.SELL: -1}

    class QueueTrackerConfig(DataActorConfig):  # type: ignore[misc]
        """The arguments of `attach`, for the host's importable config. `models` maps instrument ids to model files."""

        def __new__(cls, **options: Any) -> Any:
            return super().__new__(cls)

        def __init__(
            self,
            *,
            models: dict[str, str],
            horizon: float = 10.0,
            fill_orders: bool = False,
            cancel_rule: str | None = None,
            keep_log: bool = True,
            book_type: str = "L2_MBP",
            actor_id: Any = None,
            fill_model: str = DEFAULT,
            value_estimator: str = DEFAULT,
            adapt: bool = True,
        ) -> None:
            self.models, self.horizon, self.fill_orders = models, horizon, fill_orders
            self.cancel_rule, self.keep_log, self.book_type = cancel_rule, keep_log, book_type
            self.fill_model, self.value_estimator, self.adapt = fill_model, value_estimator, adapt
            self.actor_id = identifiers.ActorId(str(actor_id)) if actor_id else None

else:
    from nautilus_trader.backtest.config import SimulationModuleConfig
    from nautilus_trader.backtest.models import FillModel
    from nautilus_trader.backtest.modules import SimulationModule
    from nautilus_trader.core.data import Data  # type: ignore[no-redef]
    from nautilus_trader.execution.algorithm import ExecAlgorithm
    from nautilus_trader.execution.config import ExecAlgorithmConfig
    from nautilus_trader.model import book, data, enums, identifiers, objects  # type: ignore[no-redef]

    Depth, TrackerBase = data.OrderBookDepth10, SimulationModule
    AGGRESSOR_SIGNS = {enums.AggressorSide.BUYER: 1, enums.AggressorSide.SELLER: -1}

    class QueueTrackerConfig(SimulationModuleConfig, frozen=True, kw_only=True):  # type: ignore[misc,no-redef,call-arg]
        """The arguments of `attach`, for the host's importable config. `models` maps instrument ids to model files."""

        models: dict[str, str]
        horizon: float = 10.0
        fill_orders: bool = False
        cancel_rule: str | None = None
        keep_log: bool = True
        fill_model: str = DEFAULT
        value_estimator: str = DEFAULT
        adapt: bool = True


__all__ = [
    "ExecAlgorithm",
    "ExecAlgorithmConfig",
    "FillModel",
    "SimulationModule",
    "book",
    "data",
    "enums",
    "identifiers",
    "objects",
]

SIDE_SIGNS = {enums.OrderSide.BUY: 1, enums.OrderSide.SELL: -1}


class OrderValuation(Data):  # type: ignore[misc,valid-type]
    """A resting order's valuation, as data for `on_data`.

    Attributes
    ----------
    instrument_id, client_order_id
        The order's.
    valuation
        Its `Valuation`.
    ts_event, ts_init
        When it was valued, in nanoseconds since the epoch.
    """

    def __init__(self, instrument_id: Any, client_order_id: Any, valuation: Valuation, ts: int) -> None:
        self.instrument_id, self.client_order_id, self.valuation = instrument_id, client_order_id, valuation
        self._ts = ts

    @property
    def ts_event(self) -> int:
        return self._ts

    @property
    def ts_init(self) -> int:
        return self._ts

    def __repr__(self) -> str:
        return f"OrderValuation({self.instrument_id}, {self.client_order_id}, {self.valuation}, ts={self._ts})"


def send(actor: Any, topic: str, message: object) -> None:
    (actor.publish_message if IS_V2 else actor.msgbus.publish)(topic, message)


def open_channel(subscriber: Any, name: str) -> Callable[[OrderValuation], None]:
    """Subscribe an actor to a stream of valuations, and return the function that publishes on it."""
    if IS_V2:
        kind = data.DataType("OrderValuation", {"stream": name})
        subscriber.subscribe_data(kind)
        return lambda valuation: subscriber.publish_data(kind, data.CustomData(kind, valuation))
    # `subscribe_data` would log an error, as no data client stands behind this stream.
    topic = f"data.{data.DataType(OrderValuation, {'stream': name}).topic}"
    subscriber.msgbus.subscribe(topic, subscriber.handle_data)
    return lambda valuation: send(subscriber, topic, valuation)
