"""Adapters for data formats and host backtesters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import TYPE_CHECKING, cast

from lob_equilibrium_plugin import hookimpl

if TYPE_CHECKING:
    from lob_equilibrium_plugin import Adapter, ReadOptions, Source
    from lob_equilibrium_plugin.adapter_api.formats import Batch

FORMATS = {
    "databento": "Databento's DBN files and their CSV and Parquet exports.",
    "hftbacktest": "hftbacktest's .npz event files.",
    "lobster": "LOBSTER's message and book files, loose or zipped.",
    "nautilus": "NautilusTrader's Parquet catalogs.",
    "tardis": "Tardis's snapshots, incremental L2, quotes and trades.",
    "table": "Any table: Arrow, pandas, polars, Parquet, Feather or CSV.",
}


class _Format:
    """An adapter whose module, with Arrow and NumPy behind it, is imported only when data is read."""

    def __init__(self, name: str, summary: str) -> None:
        self._name, self.__doc__ = name, summary

    def _module(self) -> Adapter:
        return cast("Adapter", import_module(f"{__name__}.formats.{self._name}"))

    def recognizes(self, source: Source) -> bool:
        return self._module().recognizes(source)

    def read(self, source: Source, options: ReadOptions) -> Iterator[Batch]:
        return self._module().read(source, options)


@hookimpl(trylast=True)  # a stranger's adapter is asked first, whenever it was loaded
def lobeq_register_adapters(register: Callable[[str, Adapter], None]) -> None:
    for name, summary in FORMATS.items():
        register(name, _Format(name, summary))
