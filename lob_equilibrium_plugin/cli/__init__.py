"""The lob-eq command line. Commands import what they need when they run, so that --help is quick."""

import gc
import sys
import warnings

from lob_equilibrium_plugin.display import printable
from lob_equilibrium_plugin.errors import LobError, LobWarning


def main() -> None:
    gc.set_threshold(100_000)  # importing numba and SciPy makes many objects, and no garbage
    from lob_equilibrium_plugin.cli.app import app

    with warnings.catch_warnings():
        warnings.simplefilter("default", LobWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
        try:
            app(prog_name="lob-eq")
        except LobError as error:
            _say(f"Error: {error}")
            raise SystemExit(1) from None


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)
