"""Value, fill and work orders inside a NautilusTrader backtest."""

from importlib.util import find_spec

from lob_equilibrium_plugin.errors import MissingExtraError

if find_spec("nautilus_trader") is None:
    raise MissingExtraError.naming("nautilus")

from lob_equilibrium_adapters.nautilus.algorithm import QueueExecAlgorithm
from lob_equilibrium_adapters.nautilus.compat import OrderValuation, QueueTrackerConfig
from lob_equilibrium_adapters.nautilus.data import to_data
from lob_equilibrium_adapters.nautilus.tracker import QueueTracker, attach

__all__ = ["OrderValuation", "QueueExecAlgorithm", "QueueTracker", "QueueTrackerConfig", "attach", "to_data"]
