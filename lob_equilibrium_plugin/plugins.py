"""Load plugins, built-in ones included, and look up what they registered."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, TypeVar

import pluggy

from lob_equilibrium_plugin import hookspecs
from lob_equilibrium_plugin.errors import PluginError

if TYPE_CHECKING:
    from lob_equilibrium_plugin.evaluation.estimators import FillModel, TickAnalyzer, ValueEstimator
    from lob_equilibrium_plugin.market.adapter import Adapter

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
