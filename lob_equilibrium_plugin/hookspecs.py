"""The plugin surface. Each hook runs once, at load, and calls `register(name, implementation)`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:  # so that a plugin can import its marker without loading NumPy
    from lob_equilibrium_plugin.data.adapter import Adapter
    from lob_equilibrium_plugin.estimators import FillModel, TickAnalyzer, ValueEstimator

PROJECT = "lob_equilibrium"  # pluggy's project name, and the entry-point group

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""The decorator that marks a plugin's hook, as in `@lob.hookimpl`."""


@hookspec
def lobeq_register_value_estimators(register: Callable[[str, ValueEstimator], None]) -> None:
    """Add estimators of the fair value and of the gain on a fill.

    Parameters
    ----------
    register
        Call it with a name and a `ValueEstimator`.
    """


@hookspec
def lobeq_register_fill_models(register: Callable[[str, FillModel], None]) -> None:
    """Add models of whether and when a resting order fills.

    Parameters
    ----------
    register
        Call it with a name and a `FillModel`.
    """


@hookspec
def lobeq_register_tick_analyzers(register: Callable[[str, TickAnalyzer], None]) -> None:
    """Add analyzers of what a market would look like on another tick.

    Parameters
    ----------
    register
        Call it with a name and a `TickAnalyzer`.
    """


@hookspec
def lobeq_register_adapters(register: Callable[[str, Adapter], None]) -> None:
    """Add readers of data formats.

    Parameters
    ----------
    register
        Call it with a name and an `Adapter`.
    """
