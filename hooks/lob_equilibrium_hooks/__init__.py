"""The built-in estimators, registered as any other plugin's are."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from lob_equilibrium_plugin import hookimpl

if TYPE_CHECKING:
    from lob_equilibrium_plugin import FillModel, TickAnalyzer, ValueEstimator


@hookimpl
def lobeq_register_value_estimators(register: Callable[[str, ValueEstimator], None]) -> None:
    from lob_equilibrium_hooks.value_estimator import equilibrium_values

    register("equilibrium", equilibrium_values)


@hookimpl
def lobeq_register_fill_models(register: Callable[[str, FillModel], None]) -> None:
    from lob_equilibrium_hooks.fill_model import equilibrium_fills

    register("equilibrium", equilibrium_fills)


@hookimpl
def lobeq_register_tick_analyzers(register: Callable[[str, TickAnalyzer], None]) -> None:
    from lob_equilibrium_hooks.tick_analyzer import equilibrium_on_tick

    register("equilibrium", equilibrium_on_tick)
