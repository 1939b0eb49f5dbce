"""The lob-eq command line. Commands import what they need when they run, so that --help is quick."""

import gc
import warnings

from lob_equilibrium_plugin.errors import LobError, LobWarning


def main() -> None:
    gc.set_threshold(100_000)  # importing numba and SciPy makes many objects, and no garbage
    from lob_equilibrium_plugin.cli.app import app
    from lob_equilibrium_plugin.cli.output import print_note

    with warnings.catch_warnings():
        warnings.simplefilter("default", LobWarning)
        warnings.showwarning = lambda message, *_, **__: print_note(f"Warning: {message}")
        try:
            app(prog_name="lob-eq")
        except LobError as error:
            print_note(f"Error: {error}")
            raise SystemExit(1) from None
