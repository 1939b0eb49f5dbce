"""Value resting orders inside a compiled hftbacktest strategy, and choose the host's queue model."""

from importlib.util import find_spec

from lob_equilibrium_plugin.errors import MissingExtraError

if find_spec("hftbacktest") is None:
    raise MissingExtraError.naming("hftbacktest")

from lob_equilibrium_adapters.hftbacktest.events import to_events
from lob_equilibrium_adapters.hftbacktest.queue_models import QueueModel, closest_queue_model
from lob_equilibrium_adapters.hftbacktest.valuer import QueueValuer, attach

__all__ = ["QueueModel", "QueueValuer", "attach", "closest_queue_model", "to_events"]
