"""Load plugins, built-in ones included, and choose among what they registered."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from types import FrameType
from typing import Any, TypeVar, cast

import pluggy

from lob_equilibrium_plugin import hookspecs
from lob_equilibrium_plugin.compiled import Floats
from lob_equilibrium_plugin.contract import Estimator, Warn, checked_estimates, wait_quantile_by
from lob_equilibrium_plugin.data.adapter import Adapter, Reader
from lob_equilibrium_plugin.data.options import ReadOptions, checked_options
from lob_equilibrium_plugin.errors import PluginError, warn
from lob_equilibrium_plugin.estimators import FillModel, RestingOrders, TickAnalyzer, ValueEstimator, is_built_in

T = TypeVar("T")

DEFAULT = "equilibrium"  # the name of each built-in estimator
_OWN_DISTRIBUTION = "lob-equilibrium-plugin"
_UNKNOWN = "unknown"


class Registry(dict[str, T]):
    """The implementations of one kind, by name, in the order in which pluggy called their plugins."""

    def __init__(self, kind: str, hook: pluggy.HookCaller, load_order: Sequence[str]) -> None:
        super().__init__()
        self.kind = kind
        self.providers: dict[str, str] = {}

        def register(name: str, implementation: T) -> None:
            plugin = _plugin_running(hook, traceback.walk_stack(inspect.currentframe()))
            if name in self:
                # pluggy calls the newest plugin first, but the name belongs to the one that was loaded first.
                owner, newcomer = sorted((self.providers[name], plugin), key=[*load_order, _UNKNOWN].index)
                raise _broken(newcomer, f"the {kind} {name!r} already comes from {owner!r}")
            self[name], self.providers[name] = implementation, plugin

        try:
            hook(register=register)
        except PluginError:
            raise
        except Exception as error:
            innermost_first = reversed(list(traceback.walk_tb(error.__traceback__)))
            raise _broken(_plugin_running(hook, innermost_first), error) from error

    def __missing__(self, name: str) -> T:
        raise PluginError(f"There is no {self.kind} named {name!r}. Choose from: {', '.join(sorted(self))}.")


class Plugins:
    """The estimators and adapters that plugins registered. Pass it as `plugins=`.

    Parameters
    ----------
    manager
        A host's own pluggy manager, with our hookspecs. By default, one that loads the installed plugins.

    Attributes
    ----------
    fill_models, value_estimators, tick_analyzers, adapters
        Each is a dict by name.

    Raises
    ------
    PluginError
        If a plugin fails to load, or registers a name that is taken.

    Examples
    --------
    >>> "equilibrium" in lob.Plugins().fill_models
    True
    """

    def __init__(self, manager: pluggy.PluginManager | None = None) -> None:
        manager = manager or plugin_manager()
        hook, order = manager.hook, [name for name, _ in manager.list_name_plugin()]
        self.value_estimators = Registry[ValueEstimator]("value estimator", hook.lobeq_register_value_estimators, order)
        self.fill_models = Registry[FillModel]("fill model", hook.lobeq_register_fill_models, order)
        self.tick_analyzers = Registry[TickAnalyzer]("tick analyzer", hook.lobeq_register_tick_analyzers, order)
        self.adapters = Registry[Adapter]("adapter", hook.lobeq_register_adapters, order)


class _WarnOnce(set[str]):
    def __call__(self, message: str) -> None:
        if message not in self:
            self.add(message)
            warn(message)


@dataclass(frozen=True)
class ChosenEstimators:
    """A fill model and a value estimator. Whatever needs an estimate in Python asks these, and not the kernel."""

    fill_model: Estimator
    value_estimator: Estimator
    warn: Warn = field(default_factory=_WarnOnce, compare=False)  # is told when the model's own answer stands in

    @classmethod
    def named(
        cls, fill_model: str = DEFAULT, value_estimator: str = DEFAULT, plugins: Plugins | None = None
    ) -> ChosenEstimators:
        plugins = plugins or installed()
        return cls(chosen_from(plugins.fill_models, fill_model), chosen_from(plugins.value_estimators, value_estimator))

    @property
    def description(self) -> str:
        return f"the fill model {self.fill_model.name!r} and the value estimator {self.value_estimator.name!r}"

    @property
    def are_built_in(self) -> bool:
        """Whether both only pass on the kernel's answers, so that a hot path may take those directly."""
        return is_built_in(self.fill_model.function) and is_built_in(self.value_estimator.function)

    def __call__(self, orders: RestingOrders) -> dict[str, Floats]:
        """Return a column for each field of `Fills` and of `Values`."""
        if self.are_built_in:
            return dict(orders.estimates)
        return checked_estimates(self.fill_model, self.value_estimator, self.warn, orders)

    def wait_quantile(self, orders: RestingOrders, probability: float) -> Floats:
        """Return the wait for a complete fill with this probability; NaN if it is over an hour."""
        if is_built_in(self.fill_model.function):
            return orders.wait_quantile(probability)
        return wait_quantile_by(self.fill_model, self.warn, orders, probability)


def plugin_manager() -> pluggy.PluginManager:
    """Return a new manager that holds our hookspecs and every installed plugin."""
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    # Ours load first, so that no other plugin takes their names.
    for entry_point in sorted(entry_points(group=hookspecs.PROJECT), key=_is_third_party):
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


def plugins_in(read: ReadOptions) -> Plugins:
    """Return the plugins among the options for reading, or else the installed ones."""
    return cast(Plugins | None, read.get("plugins")) or installed()


def reader_for(read: ReadOptions) -> Reader:
    options, adapters = checked_options(read), copy(plugins_in(read).adapters)
    brokers = {name: adapters.pop(name) for name in list(adapters) if getattr(adapters[name], "is_a_broker", False)}
    return Reader(options, adapters, brokers)


def chosen_from(offered: Registry[Any], name: str) -> Estimator:
    """A host's manager may hold only its own plugins, and the default is then the installed one."""
    if name == DEFAULT and name not in offered:
        offered = next(each for each in vars(installed()).values() if each.kind == offered.kind)
    return Estimator(offered[name], offered.kind, name, offered.providers.get(name))


def _is_third_party(entry_point: EntryPoint) -> bool:
    return entry_point.dist is None or entry_point.dist.name != _OWN_DISTRIBUTION


def _plugin_running(hook: pluggy.HookCaller, frames: Iterable[tuple[FrameType, int]]) -> str:
    """Return the plugin whose hook is the first among the frames. pluggy does not say which one it is calling."""
    running = (each for frame, _ in frames for each in hook.get_hookimpls() if _is_call_of(each.function, frame))
    return next((each.plugin_name for each in running), _UNKNOWN)


def _is_call_of(function: Callable[..., object], frame: FrameType) -> bool:
    """Plugins of one class or factory share their code, and differ in their instance or their closure."""
    code = getattr(inner := inspect.unwrap(function), "__code__", None)
    if code is not frame.f_code:
        return False
    own = inspect.getclosurevars(inner).nonlocals if inspect.isfunction(inner) else {}
    if inspect.ismethod(function):
        own = {code.co_varnames[0]: function.__self__}
    return all(frame.f_locals.get(name) is value for name, value in own.items())


def _broken(plugin: str, cause: object) -> PluginError:
    return PluginError(f"The plugin {plugin!r} failed to load: {cause}. Fix it or uninstall it.")
