"""Load plugins, built-in ones included, and look up what they registered."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import entry_points
from typing import TypeVar, cast

import numpy as np
import pluggy

from lob_equilibrium_plugin import checks, hookspecs
from lob_equilibrium_plugin.compiled import Floats, Records
from lob_equilibrium_plugin.data.adapter import Adapter, Reader
from lob_equilibrium_plugin.data.options import ReadOptions, checked_options
from lob_equilibrium_plugin.errors import LobError, PluginError
from lob_equilibrium_plugin.estimators import FillModel, Fills, RestingOrders, TickAnalyzer, ValueEstimator
from lob_equilibrium_plugin.model.kernel import ESTIMATES
from lob_equilibrium_plugin.model.model import Model, checked_horizon, checked_model

T = TypeVar("T")


class Registry(dict[str, T]):
    """The implementations of one kind, by name."""

    def __init__(self, kind: str, hook: pluggy.HookCaller) -> None:
        super().__init__()
        self.kind = kind
        self.providers: dict[str, str] = {}
        for implementation in hook.get_hookimpls():
            self._collect(implementation.plugin_name, implementation.function)

    def _collect(self, plugin: str, hook_function: Callable[..., object]) -> None:
        def register(name: str, implementation: T) -> None:
            if name in self:
                raise PluginError(f"the {self.kind} {name!r} already comes from {self.providers[name]!r}")
            self[name], self.providers[name] = implementation, plugin

        try:
            hook_function(register)
        except Exception as error:
            raise _broken(plugin, error) from error

    def __missing__(self, name: str) -> T:
        raise PluginError(f"There is no {self.kind} named {name!r}. Choose from: {', '.join(sorted(self))}.")


class Plugins:
    """Everything registered with a pluggy manager: the host's own, or one that loads the installed plugins."""

    def __init__(self, manager: pluggy.PluginManager | None = None) -> None:
        hook = (manager or plugin_manager()).hook
        self.value_estimators: Registry[ValueEstimator] = Registry(
            "value estimator", hook.lobeq_register_value_estimators
        )
        self.fill_models: Registry[FillModel] = Registry("fill model", hook.lobeq_register_fill_models)
        self.tick_analyzers: Registry[TickAnalyzer] = Registry("tick analyzer", hook.lobeq_register_tick_analyzers)
        self.adapters: Registry[Adapter] = Registry("adapter", hook.lobeq_register_adapters)


def plugin_manager() -> pluggy.PluginManager:
    """Return a new manager that holds our hookspecs and every installed plugin."""
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    for entry_point in entry_points(group=hookspecs.PROJECT):
        try:
            manager.register(entry_point.load(), name=entry_point.value)
            manager.check_pending()
        except Exception as error:
            raise _broken(entry_point.value, error) from error
    return manager


@cache
def installed() -> Plugins:
    """Return the installed plugins, which are loaded once."""
    return Plugins()


def _broken(plugin: str, error: Exception) -> PluginError:
    return PluginError(f"The plugin {plugin!r} failed to load: {error}. Fix it or uninstall it.")


DEFAULT = "equilibrium"


class Estimator:
    """A model, a horizon, and the estimators that were chosen by name."""

    def __init__(
        self,
        model: Model,
        horizon: float,
        fill_model: str = DEFAULT,
        value_estimator: str = DEFAULT,
        wait_quantiles: Sequence[float] = (),
        plugins: Plugins | None = None,
    ) -> None:
        self.model, self.horizon = checked_model(model), checked_horizon(horizon)
        plugins = plugins or installed()
        self._fill_model, self._value_estimator = (
            plugins.fill_models[fill_model],
            plugins.value_estimators[value_estimator],
        )
        self._names = f"The fill model {fill_model!r} or the value estimator {value_estimator!r}"
        chances = [checks.number("a wait quantile", chance, 1e-3, 0.999) for chance in wait_quantiles]
        self._quantiles = {f"wait_q{100 * chance:g}": chance for chance in chances}
        self.columns = (*ESTIMATES, *self._quantiles)

    def __call__(self, scenes: Records, placements: Records, horizon: float) -> list[Floats]:
        orders = RestingOrders(self.model, horizon, scenes, placements)
        try:
            fills: Fills = self._fill_model(orders)
            found = vars(fills) | vars(self._value_estimator(orders, self._fill_model))
            if fills.expected_filled is None:
                found["expected_filled"] = fills.fill_probability * orders.size
            found |= {name: orders.wait_quantile(chance) for name, chance in self._quantiles.items()}
            return [np.broadcast_to(np.asarray(found[name], float), len(orders)) for name in self.columns]
        except LobError:
            raise
        except Exception as error:
            raise PluginError(f"{self._names} failed: {error!r}. Fix it, or choose another.") from error


def plugins_in(read: ReadOptions) -> Plugins:
    """Return the plugins among the options for reading, or else the installed ones."""
    return cast(Plugins | None, read.get("plugins")) or installed()


def reader_for(read: ReadOptions) -> Reader:
    return Reader(checked_options(read), plugins_in(read).adapters)
