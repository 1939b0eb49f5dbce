"""Value resting orders inside a compiled hftbacktest strategy, and choose the host's queue model."""

import re
from importlib import import_module
from importlib.util import find_spec

from lob_equilibrium_plugin.errors import LobError, MissingExtraError

if find_spec("hftbacktest") is None:
    raise MissingExtraError.naming("hftbacktest")

# We read the host's orders through its own C functions, so another layout would give garbage and not an error.
if not (2, 4, 4) <= tuple(map(int, re.findall(r"\d+", _release := import_module("hftbacktest").__version__))) < (2, 5):
    raise LobError(
        f"This adapter reads hftbacktest's private order layout, and does not know that of release {_release}. "
        "Upgrade lob-equilibrium-plugin, or run: pip install 'hftbacktest>=2.4.4,<2.5'"
    )

from lob_equilibrium_adapters.hftbacktest.events import to_events
from lob_equilibrium_adapters.hftbacktest.queue_models import QueueModel, closest_queue_model
from lob_equilibrium_adapters.hftbacktest.valuer import QueueValuer, attach

__all__ = ["QueueModel", "QueueValuer", "attach", "closest_queue_model", "to_events"]
