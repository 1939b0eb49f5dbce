"""Value resting orders inside a NautilusTrader backtest, and optionally fill them from their tracked queues."""

from importlib.util import find_spec

from lob_equilibrium_plugin.errors import MissingExtraError

if find_spec("nautilus_trader") is None:
    raise MissingExtraError.naming("nautilus")

from lob_equilibrium_adapters.nautilus.compat import OrderValuation, QueueTrackerConfig
from lob_equilibrium_adapters.nautilus.tracker import QueueTracker, attach

__all__ = ["OrderValuation", "QueueTracker", "QueueTrackerConfig", "attach"]
