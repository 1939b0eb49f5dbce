"""Checks on the numbers and words that users pass."""

import math
from collections.abc import Collection
from numbers import Real

from lob_equilibrium_plugin.errors import ParameterError

_SIGNS: dict[object, int] = {
    1: 1,
    -1: -1,
    "buy": 1,
    "b": 1,
    "bid": 1,
    "1": 1,
    "sell": -1,
    "s": -1,
    "ask": -1,
    "a": -1,
    "-1": -1,
}


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number within the bounds, which are allowed."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ParameterError(f"{name} must be a finite number, got {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ParameterError(f"{name} must be {allowed}, got {float(value):g}.")
    return float(value)


def positive(name: str, value: object, high: float = math.inf) -> float:
    if not number(name, value) > 0:
        raise ParameterError(f"{name} must be positive, got {value}.")
    return number(name, value, 0, high)


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise ParameterError(f"{name} must be a whole number, got {value}.")
    return int(checked)


def choice(name: str, value: str, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ParameterError(f"There is no {name} named {value!r}. Choose from: {', '.join(allowed)}.")
    return value


def side_sign(side: str | int) -> int:
    """Return 1 for a buy and -1 for a sell."""
    sign = _SIGNS.get(side) or _SIGNS.get(str(side).strip().lower())
    if sign is None:
        raise ParameterError(f"side must be 'buy' or 'sell', got {side!r}.")
    return sign
