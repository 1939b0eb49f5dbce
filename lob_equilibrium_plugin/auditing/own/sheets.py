"""A file of the user's orders or fills, with the columns that could serve for each of our fields."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.names import OF_FILLS, OF_ORDERS, spelling
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.data.adapter import Reader
from lob_equilibrium_plugin.data.layout import Layout
from lob_equilibrium_plugin.data.parse.column_names import plain_name, zone_in
from lob_equilibrium_plugin.data.parse.timestamps import NO_TIME, TimestampParser
from lob_equilibrium_plugin.data.parse.values import distinct, flat, holds, parse_numbers, parse_words, reworded
from lob_equilibrium_plugin.data.sheet import Sheet, whole_table
from lob_equilibrium_plugin.data.sources.find import expand
from lob_equilibrium_plugin.data.sources.json_lines import is_json
from lob_equilibrium_plugin.data.sources.records import json_table
from lob_equilibrium_plugin.data.sources.source import Source, naming_source
from lob_equilibrium_plugin.errors import DataError, ParameterError

SPELLINGS = {"orders": OF_ORDERS, "fills": OF_FILLS}
PLAIN_TABLE = "table"
_UNSET = 1e30  # some APIs write the largest float where there is no value
_UNDATED = "The timestamps in {} are times of day. Give their date with --date."
_SHARED_NAMES = {"action": "type"}  # in the `columns` of all inputs, and here
_MAY_SHARE = ("side", "kind", "status", "type", "filled", "last_size")  # their columns with another field
_DERIVATIVE = re.compile(r"[-_:]?(PERP|SWAP)$")

Meaning = Callable[[str], int | None]


@dataclass(frozen=True)
class Names:
    """The user's own names for the columns, by role and then by our name."""

    by_role: Mapping[str, Mapping[str, str]]

    @classmethod
    def of(cls, of_orders: Mapping[str, str] | None, of_fills: Mapping[str, str] | None) -> "Names":
        return cls({"orders": of_orders or {}, "fills": of_fills or {}})

    def __post_init__(self) -> None:
        for role, names in self.by_role.items():
            if not isinstance(names, Mapping) or not all(isinstance(each, str) for each in names.values()):
                raise ParameterError(f"{role[:-1]}_columns must map our names to yours, as in {{'ts': 'time'}}.")
            if unknown := [ours for ours in names if ours not in SPELLINGS[role]]:
                raise ParameterError(
                    f"{unknown[0]!r} is not one of our columns of {role}. Our name comes first, as in ts=time. "
                    f"Choose from: {', '.join(SPELLINGS[role])}."
                )


@dataclass(frozen=True, eq=False)
class Export:
    """One source, and the tables that it holds for each role. A plain table may be read in either."""

    source: Source
    format: str
    tables: Mapping[str, pa.Table]
    layouts: Mapping[str, Layout]


def exports_in(given: object, reader: Reader, role: str) -> list[Export]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    exports = []
    for source in expand(given, reader.options, role):
        with naming_source(source.name):
            exports.append(_export(source, reader))
    return exports


def is_an_export(given: object, reader: Reader) -> bool:
    """Say whether the first of some files is a broker's. It may be market data, so little of it is read."""
    with suppress(DataError), naming_source("the file"):
        source = expand(given, reader.options, "orders")[0]
        if is_json(source.head) and not any(each.recognizes(source) for each in reader.adapters.values()):
            return _export(source, reader).format != PLAIN_TABLE
        return any(broker.recognizes(source) for broker in reader.brokers.values())
    return False


def _export(source: Source, reader: Reader) -> Export:
    if source.table is None and (is_json(source.head) or source.head.strip() == b"[]"):
        with source.open() as file:
            source.table = json_table(file, source.head)
    for name, broker in reader.brokers.items():
        if broker.recognizes(source):
            batches = {kind.removeprefix("own "): batch for kind, batch in broker.read(source, reader.options)}
            tables = {role: pa.table(batch).replace_schema_metadata() for role, batch in batches.items()}
            return Export(source, name, tables, {role: Layout.of(batch) for role, batch in batches.items()})
    if source.table is None and not source.schema.names:
        reader.format_of(source)  # this says why, if no adapter can read it
        raise DataError(f"it holds market data, not {source.role}. Check the order of the arguments.")
    table = whole_table(source)
    return Export(source, PLAIN_TABLE, dict.fromkeys(SPELLINGS, table), dict.fromkeys(SPELLINGS, Layout()))


class OwnSheet(Sheet):
    """Holds one symbol's rows. Each field starts with its first candidate, until the data shows a better one."""

    def __init__(self, export: Export, role: str, reader: Reader, zone: str | None, names: Names) -> None:
        table, layout = export.tables[role], export.layouts[role]
        super().__init__(export.source, reader.options, layout.zone or zone, table, {})
        reader.meet_columns(table.column_names)
        self.export, self.role, self._layout = export, role, layout
        self.notes, self.warnings = list[str](), list(layout.notes)
        self.fee_sign = 0  # that of a charge, where it is stated
        self.candidates = defaultdict(list, self._candidates(names.by_role.get(role, {})))
        self.found = {ours: theirs[0] for ours, theirs in self.candidates.items() if theirs}
        self.other_symbols = self._keep_one_symbol()

    def require(self, needed: Sequence[str]) -> None:
        try:
            super().require(needed)
        except DataError as error:
            raise DataError(str(error).replace("--column", f"--{self.role[:-1]}-column")) from None

    def choose(self, ours: str, theirs: str, reason: str) -> None:
        """Use one of several candidates, and say so."""
        if others := [name for name in self.candidates[ours] if name != theirs]:
            self.notes.append(
                f"In {self.source.name}, {ours} is {theirs!r} and not {' or '.join(map(repr, others))}: {reason}."
            )
        self.found[ours] = theirs

    def meanings(self, ours: str, meaning: Meaning) -> Ints:
        """Read the first candidate that is mostly in known words, since a `type` may be many things. 0 is unknown."""
        self.found.pop(ours, None)
        for theirs in self.candidates[ours]:
            if not pa.types.is_nested(self.table[theirs].type):
                values, given = parse_words(self.table[theirs], meaning, None), holds(self.table[theirs], bool)
                if values.any() and 2 * np.count_nonzero(values) >= np.count_nonzero(given):
                    self.found[ours] = theirs
                    return values
        return np.zeros(len(self), np.int64)

    def unknown_words(self, ours: str, meanings: Ints) -> str:
        """Count and list the words that `meanings` did not know; "" if there are none."""
        if ours not in self.found or not (rows := (meanings == 0) & self.is_given(ours)).any():
            return ""
        return f"{rows.sum():,}, with {', '.join(map(repr, sorted(set(self.texts(ours)[rows]))[:5]))}"

    def texts(self, ours: str) -> np.ndarray:
        if ours not in self.found:
            return np.full(len(self), "", object)
        words, indices = distinct(self.table[self.found[ours]])
        return np.array(words, object)[indices]

    def amounts(self, ours: str, theirs: str | None = None) -> Floats:
        """Read numbers that may have their unit after them, as in 40.00ABC. NaN is blank or unreadable."""
        if (theirs := theirs or self.found.get(ours)) is None:
            return np.full(len(self), np.nan)
        values = self._as(ours, theirs).numbers(ours)
        if pa.types.is_string((column := flat(self.table[theirs])).type) and np.isnan(values).any():
            bare = reworded(column, lambda cell: self.split_unit(cell)[0])
            values = np.where(np.isnan(values), parse_numbers(bare, self.source.decimal, lenient=True), values)
        return np.where(np.abs(values) < _UNSET, values, np.nan)

    def split_unit(self, cell: str) -> tuple[str, str]:
        """Return an amount and its unit. A coin's name may start with a digit, so the symbol's own are tried first."""
        own = (self.symbol[:end] for end in range(len(self.symbol), 1, -1) if not self.symbol[:end].isdigit())
        unit = next((each for each in own if cell.endswith(each)), None)
        unit = unit or "".join(re.findall(r"(?<=[\d. ])(?![eE]\d)[A-Za-z][A-Za-z\d]+$", cell))
        return cell.removesuffix(unit).strip(), unit.upper()

    def times(self, ours: str, theirs: str | None = None) -> Ints:
        """Return NO_TIME for a blank, and for the 0 or -1 that some systems write in place of one."""
        if (theirs := theirs or self.found.get(ours)) is None:
            return np.full(len(self), NO_TIME)
        stated = zone_in(theirs) or ("UTC" if self._layout.zone == "UTC" else None)
        parser = TimestampParser(self.options, self._timezone, self.source.decimal, True, stated)
        ts = self._as(ours, theirs).timestamps(parser, ours, self._is_unset(theirs))
        notes = [*([_UNDATED.format(self.source.name)] if parser.undated else []), *parser.days.notes]
        self.warnings += [note for note in notes if note not in self.warnings and ours == "ts"]
        return np.where(ts == 0, NO_TIME, ts)

    def readable_times(self, ours: str) -> Iterator[tuple[str, Ints]]:
        """Yield each candidate that holds times. If none does, say what is wrong with the first."""
        has_any = False
        for theirs in self.candidates[ours]:
            with suppress(DataError):
                if ((ts := self.times(ours, theirs)) != NO_TIME).any():
                    has_any = True
                    yield theirs, ts
        if not has_any and self.candidates[ours]:
            yield self.candidates[ours][0], self.times(ours, self.candidates[ours][0])

    def spelled(self, ours: str) -> list[str]:
        """Return every column with one of a field's names, whether or not another was named for it."""
        return self._spelled(SPELLINGS[self.role][ours], set())

    def is_blank(self, theirs: str) -> Bools:
        return ~self._as("ts", theirs).is_given("ts") | self._is_unset(theirs)

    @property
    def zone(self) -> str | None:
        """That of the market."""
        return self.options.get("timezone") or self._timezone

    def _is_unset(self, theirs: str) -> Bools:
        if pa.types.is_temporal((column := flat(self.table[theirs])).type) or pa.types.is_nested(column.type):
            return np.zeros(len(self), np.bool_)
        return np.isin(parse_numbers(column, ".", lenient=True), (0, -1))

    @cached_property
    def symbol(self) -> str:
        """In capitals and without separators, as in BTCUSDT; "" if nothing names it."""
        return plain_symbol(next(filter(None, self.texts("symbol")), self.options.get("symbol", "")))

    def _as(self, ours: str, theirs: str) -> Sheet:
        return Sheet(self.source, self.options, self._timezone, self.table, self.found | {ours: theirs})

    def _candidates(self, own_names: Mapping[str, str]) -> dict[str, list[str]]:
        """The names for this role settle a field. So does a broker's description, and last the names for all inputs."""
        shared = {_SHARED_NAMES.get(ours, ours): theirs for ours, theirs in self.options.get("columns", {}).items()}
        settled = {ours: self._named(ours, theirs) for ours, theirs in self._layout.columns.items()}
        settled = {ours: theirs for ours, theirs in settled.items() if theirs or not self._layout.columns[ours]}
        preferred = {ours: self._named(ours, theirs) for ours, theirs in shared.items() if theirs}
        settled |= {ours: [] for ours, theirs in shared.items() if not theirs}
        settled |= {ours: theirs for ours, theirs in preferred.items() if theirs and not self._may_differ(ours)}
        for ours, theirs in own_names.items():
            settled[ours] = self._named(ours, theirs)
            if theirs and not settled[ours]:
                shown = ", ".join(repr(name[:40]) for name in self.table.column_names[:30])
                raise DataError(f"it has no column named {theirs!r}, which was given for {ours}. It has {shown}.")
        taken = {name for ours, theirs in settled.items() for name in theirs if ours not in _MAY_SHARE}
        return {
            ours: settled.get(ours, list(dict.fromkeys([*preferred.get(ours, []), *self._spelled(spellings, taken)])))
            for ours, spellings in SPELLINGS[self.role].items()
        }

    def _may_differ(self, ours: str) -> bool:
        """A name for all inputs may have been meant for the orders alone, so the data can overrule it for the fills."""
        return ours == "order_id" or (self.role == "fills" and ours in ("ts", "price", "size"))

    def _named(self, ours: str, theirs: str) -> list[str]:
        names = self.table.column_names
        if ours == "fee" and theirs not in names and theirs.startswith(("-", "+")):
            self.fee_sign, theirs = int(f"{theirs[0]}1"), theirs[1:]
        alike = [name for name in names if theirs and plain_name(name) == plain_name(theirs)]
        return [theirs] if theirs in names else alike[:1]

    def _spelled(self, spellings: str, taken: set[str]) -> list[str]:
        """Columns that are empty count only if all are."""
        names = [name for each in spellings.split() for name in self._by_spelling.get(each, ()) if name not in taken]
        filled = [name for name in names if self.table[name].null_count < len(self.table)]
        return list(dict.fromkeys(filled or names[:1]))

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        names, spelled = self.table.column_names, dict[str, list[str]]()
        for name in names:
            is_doubled = names.count(name) > 1 or f"{name} (2)" in names
            if is_doubled and name not in self._layout.columns.values() and _is_essential(name, self.role):
                raise DataError(f"two columns are named {name!r}. Rename or remove one.")
            spelled.setdefault(spelling(name), []).append(name)
        return spelled

    def _keep_one_symbol(self) -> int:
        """Return how many rows were of others."""
        if "symbol" not in self.found or pa.types.is_nested(self.table[self.found["symbol"]].type):
            self.found.pop("symbol", None)
            return 0
        words, indices = distinct(self.table[self.found["symbol"]])
        words = [unicodedata.normalize("NFKC", word).upper() for word in words]
        wanted, symbols = self.options.get("symbol"), sorted(set(words) - {""})
        listed = ", ".join(symbols[:20])
        if wanted is None:
            if len(symbols) > 1:
                raise DataError(f"it holds {self.role} in several symbols: {listed}. Choose one with --symbol.")
            return 0
        chosen = _matching(symbols, str(wanted))
        if len(chosen) > 1:
            raise DataError(f"{wanted!r} could be any of {', '.join(chosen)}. Give --symbol as the file has it.")
        is_kept, count = np.isin(words, ["", *chosen])[indices], len(self)
        self.table = self.table.filter(is_kept)
        if count and not len(self):
            self.warnings.append(f"{self.source.name} has no {self.role} in {wanted}, but only in {listed}.")
        return count - len(self)


def _is_essential(name: str, role: str) -> bool:
    essential = ("order_id", "ts", "side", "price", "size", "ended", "fee")
    return any(spelling(name) in SPELLINGS[role].get(ours, "").split() for ours in essential)


def plain_symbol(symbol: str) -> str:
    """Drop separators, and what says how a pair is settled, as in BTC/USDT:USDT or BTC-USDT-SWAP."""
    return re.sub(r"[\W_]", "", _DERIVATIVE.sub("", symbol.upper().partition(":")[0]))


def _matching(symbols: list[str], wanted: str) -> list[str]:
    """The market's data and the broker may spell one symbol in two ways. A venue's name may follow it, after a dot."""
    plain, has_venue = plain_symbol(wanted), re.compile(r"(.+)\.[A-Za-z]{2,}")
    tests: list[Callable[[str], object]] = [
        lambda each: each == wanted.upper(),
        lambda each: plain_symbol(each) == plain,
        lambda each: plain_symbol(has_venue.sub(r"\1", each)) == plain,
        lambda each: plain_symbol(each) == plain_symbol(has_venue.sub(r"\1", wanted)),
    ]
    return next(filter(None, (list(filter(test, symbols)) for test in tests)), [])
