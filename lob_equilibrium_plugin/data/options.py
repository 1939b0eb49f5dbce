"""The options that users give for reading data. This loads nothing heavy, as the help of the commands needs it."""

from collections.abc import Mapping
from typing import Any, Protocol, TypedDict

from lob_equilibrium_plugin.errors import ParameterError

TIME_UNITS = ("s", "ms", "us", "ns", "excel")


class HasAdapters(Protocol):
    """All that reading needs of `Plugins`, which is defined in terms of this package and so cannot be named here."""

    @property
    def adapters(self) -> Mapping[str, Any]: ...


class ReadOptions(TypedDict, total=False):
    """How to read data where the files do not say. docs/data.md describes each option."""

    format: str
    columns: Mapping[str, str]
    symbol: str
    publisher: str
    timezone: str
    date: str
    day_first: bool
    time_unit: str
    price_scale: float
    decimal: str
    encoding: str
    plugins: HasAdapters | None


def checked_options(options: ReadOptions | None) -> ReadOptions:
    """Return the options that are set, refusing unknown ones and impossible values."""
    known = list(ReadOptions.__annotations__)
    for name in options or {}:
        if name not in known:
            raise ParameterError(f"There is no option named {name!r}. Those for reading data are: {', '.join(known)}.")
    given: ReadOptions = {name: value for name, value in (options or {}).items() if value is not None}  # type: ignore[assignment]
    scale, columns = given.get("price_scale", 1), given.get("columns", {})
    if not isinstance(scale, int | float) or not 0 < scale < float("inf"):
        raise ParameterError(f"price_scale must be a positive number, such as 10000, got {scale!r}.")
    if not isinstance(columns, Mapping):
        raise ParameterError(f"columns must map our names to yours, as in {{'ts': 'time'}}, got {columns!r}.")
    if given.get("time_unit", "s") not in TIME_UNITS:
        raise ParameterError(f"time_unit must be one of {', '.join(TIME_UNITS)}, got {given['time_unit']!r}.")
    if given.get("decimal", ".") not in (".", ","):
        raise ParameterError(f"decimal must be '.' or ',', got {given['decimal']!r}.")
    try:
        "a".encode(given.get("encoding", "utf-8"))
    except (LookupError, TypeError):
        raise ParameterError(f"There is no encoding named {given['encoding']!r}. Try utf-8 or cp1252.") from None
    return given
