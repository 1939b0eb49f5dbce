"""Read a user's orders and fills: their own tables, a host's reports, or the log of a Replay."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.fees import read_fees
from lob_equilibrium_plugin.book.batch import FOREVER
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints, Records
from lob_equilibrium_plugin.data.adapter import Reader
from lob_equilibrium_plugin.data.orders import joined_tables
from lob_equilibrium_plugin.data.parse.column_names import SPELLINGS, plain_name
from lob_equilibrium_plugin.data.parse.timestamps import NO_TIME
from lob_equilibrium_plugin.data.parse.values import distinct, holds, parse_numbers, parse_words
from lob_equilibrium_plugin.data.sheet import Sheet
from lob_equilibrium_plugin.data.sources.find import expand
from lob_equilibrium_plugin.data.sources.source import Source, naming_source
from lob_equilibrium_plugin.errors import DataError

MAKER, TAKER = 1, -1
# Prices are in price units. A market order has no price, and a live order's `ended` is FOREVER.
USER_ORDER = np.dtype(
    [
        *((name, "i8") for name in ("ts", "ended", "sign")),
        ("price", "f8"),
        ("size", "f8"),
        ("valid", "?"),
        ("was_replaced", "?"),
        ("was_rejected", "?"),
        ("is_closed", "?"),  # according to its status, whether or not it has an end time
    ]
)
USER_FILL = np.dtype(
    [
        ("ts", "i8"),
        ("price", "f8"),
        ("size", "f8"),
        ("fee", "f8"),
        ("liquidity", "i8"),
        ("valid", "?"),
        ("is_timed", "?"),
    ]
)

_ID = "orderid clientorderid clordid orderref orderno oid"
_LAST_UPDATE = "tslast updatetime updatedat lastupdate"
_OF_ORDERS = {
    "order_id": f"{_ID} id",
    "ts": "ts tsinit placed placedat sent sentat senttime submitted submittedat created createdat",
    "ended": f"{SPELLINGS['ended']} {_LAST_UPDATE}",
    "size": "size qty quantity orderqty origqty",
}
_OF_FILLS = {
    "order_id": _ID,
    "ts": "ts tsevent filltime exectime",
    "price": "fillprice fillpx execprice lastpx",
    "size": "fillsize fillqty execqty lastqty lastshares",
    "liquidity": "ismaker maker",
}
# A table with a row for each order, giving its total filled size.
_OF_TOTALS = {"order_id": f"{_ID} id", "price": "avgpx avgprice averageprice", "size": "filled filledqty cumqty"}
_OPEN = re.compile(
    r"initialized|submitted|accepted|pending|triggered|partially|emulated|released|open|new|live|working", re.I
)
_REJECTED, _CLOSED = re.compile(r"reject|denied", re.I), re.compile(r"cancel+ed|expired", re.I)
_UNDATED = "The timestamps in {} are times of day. Give their date with --date."
_FINAL_PRICES = (
    "Nautilus's order report has only each order's last price and size. If you modify orders, give a row for each "
    "change, or those orders will be replayed wrongly."
)
_LIQUIDITY = {
    **dict.fromkeys(("maker", "m", "add", "added", "a", "passive", "1", "true"), MAKER),
    **dict.fromkeys(("taker", "t", "remove", "removed", "r", "aggressive", "2", "false"), TAKER),
}


@dataclass(frozen=True)
class OwnRows:
    """Orders or fills, in the user's order."""

    table: pa.Table
    ids: list[str]
    records: Records
    notes: tuple[str, ...]
    id_name: str = ""

    def keyed_as(self, fills: "OwnRows") -> "OwnRows":
        """If the orders have several id columns, use the one that the fills have."""
        if fills.id_name == self.id_name or fills.id_name not in self.table.column_names:
            return self
        return replace(self, ids=_ids(self.table[fills.id_name]))

    @property
    def is_our_backtest(self) -> bool:
        """Whether these are the rows of `Replay.log`, or the children of `backtest_execution`."""
        marks = {"outcome", "beyond_depth", "realised_gain"}, {"parent_id", "algo", "simulated"}
        return any(each <= set(self.table.column_names) for each in marks)


def read_own_orders(given: object, reader: Reader, zone: str | None) -> OwnRows:
    return _read(given, reader, "orders", lambda source: _orders(Sheet(source, reader, zone, _OF_ORDERS)))


def read_fills(given: object, reader: Reader, zone: str | None) -> OwnRows:
    def of_source(source: Source) -> OwnRows:
        sheet = Sheet(source, reader, zone, _OF_FILLS)
        if not len(sheet):
            return OwnRows(sheet.typed(), [], np.zeros(0, USER_FILL), ())
        if not has_totals(sheet.table.column_names):
            return _fills(sheet, is_totals=False)
        if "ended" not in sheet.found:
            return _fills(Sheet(source, reader, zone, _OF_FILLS | {"size": _OF_TOTALS["size"]}), is_totals=False)
        spellings = _OF_TOTALS | {"ts": plain_name(sheet.found["ended"])}
        return _fills(Sheet(source, reader, zone, spellings), is_totals=True)

    return _read(pa.table({}) if isinstance(given, list) and not given else given, reader, "fills", of_source)


def has_totals(columns: Sequence[str]) -> bool:
    names = set(map(plain_name, columns))
    return bool(names & set(_OF_TOTALS["size"].split())) and not names & set(_OF_FILLS["size"].split())


def _read(given: object, reader: Reader, role: str, of_source: Callable[[Source], OwnRows]) -> OwnRows:
    parts = []
    for source in expand(given, reader.options, role):
        with naming_source(source.name):
            parts.append(of_source(source))
    with naming_source(f"the {role}"):
        table, records = joined_tables([part.table for part in parts]), np.concatenate([part.records for part in parts])
    ids, notes = [each for part in parts for each in part.ids], sum((part.notes for part in parts), ())
    return OwnRows(table, ids, records, notes, parts[0].id_name)


def _orders(sheet: Sheet) -> OwnRows:
    if not len(sheet):
        raise DataError("it holds no orders. Check that it was written in full.")
    sheet.require(("order_id", "ts", "side", "size", "ended"))
    orders, parser = np.zeros(len(sheet), USER_ORDER), sheet.timestamp_parser()
    orders["ts"], orders["sign"] = sheet.timestamps(parser), sheet.signs()
    orders["size"] = sheet.quantity("size", 0.0)[0]
    orders["price"], has_price = _limit_prices(sheet)
    ended, has_end = _ends(sheet)
    orders["ended"] = np.where((ended == NO_TIME) | _is_open(sheet), FOREVER, ended)
    is_read = (orders["ts"] != NO_TIME) & ((ended != NO_TIME) | ~has_end) & has_price
    orders["valid"] = is_read & (orders["sign"] != 0) & (orders["size"] > 0) & sheet.is_of_the_symbol()
    if "outcome" in sheet.table.column_names:
        orders["was_replaced"] = holds(sheet.table["outcome"], "amended".__eq__)
    if "status" in sheet.found:
        statuses = sheet.column("status")
        orders["was_rejected"], orders["is_closed"] = holds(statuses, _REJECTED.match), holds(statuses, _CLOSED.match)
    notes = [_UNDATED.format(sheet.source.name)] if parser.undated else []
    if "init_id" in sheet.table.column_names:
        notes.append(_FINAL_PRICES)
    return OwnRows(
        sheet.typed(), _ids(sheet.column("order_id")), orders, (*notes, *parser.days.notes), sheet.found["order_id"]
    )


def _ends(sheet: Sheet) -> tuple[Ints, Bools]:
    """Return the timestamps, and which were given. Some systems write a zero while an order is live."""
    ends = sheet.column("ended")
    is_zero = (
        np.zeros(len(ends), np.bool_)
        if pa.types.is_temporal(ends.type)
        else parse_numbers(ends, ".", lenient=True) == 0
    )
    return sheet.timestamps(sheet.timestamp_parser(), "ended", is_zero), sheet.is_given("ended") & ~is_zero


def _limit_prices(sheet: Sheet) -> tuple[Floats, Bools | bool]:
    """Return NaN for a market order, and which cells could be read. A report of only market orders has no prices."""
    if "price" not in sheet.found and "action" in sheet.found and holds(sheet.column("action"), _is_market).all():
        return np.full(len(sheet), np.nan), True
    sheet.require(("price",))
    prices, is_read = sheet.quantity("price", np.nan)
    if not is_read.all():
        is_read |= holds(sheet.column("price"), _is_market)
    return np.where(prices > 0, prices, np.nan), is_read


def _is_market(word: str) -> bool:
    return word.lower() in ("market", "mkt")


def _is_open(sheet: Sheet) -> Bools | bool:
    """The time of an order's last event is its end only if it is closed."""
    if plain_name(sheet.found["ended"]) not in _LAST_UPDATE.split() or "status" not in sheet.found:
        return False
    return holds(sheet.column("status"), _OPEN.match)


def _fills(sheet: Sheet, is_totals: bool) -> OwnRows:
    sheet.require(("order_id", "ts", "price", "size"))
    fills = np.zeros(len(sheet), USER_FILL)
    fills["ts"] = sheet.timestamps(sheet.timestamp_parser())
    fills["price"], fills["size"] = sheet.numbers("price"), np.abs(sheet.numbers("size"))
    fills["is_timed"] = fills["ts"] != NO_TIME
    fills["fee"], notes = read_fees(sheet)
    if "liquidity" in sheet.found:
        fills["liquidity"] = parse_words(sheet.column("liquidity"), _LIQUIDITY.get, None)
    is_possible = (fills["price"] > 0) & (fills["size"] > 0) & np.isfinite(fills["price"] + fills["size"])
    fills["valid"] = is_possible & (fills["is_timed"] | is_totals)
    kept = np.flatnonzero(sheet.is_of_the_symbol() & ((fills["size"] > 0) | (not is_totals)))
    if is_totals:
        notes += tuple(_time_totals(sheet, fills))
    ids = _ids(sheet.column("order_id").take(kept))
    return OwnRows(sheet.typed().take(kept), ids, fills[kept], notes, sheet.found["order_id"])


def _time_totals(sheet: Sheet, fills: Records) -> Iterator[str]:
    """An order's end time is also the time of its fill only if the order filled completely."""
    ordered = next((name for name in sheet.table.column_names if plain_name(name) in ("size", "quantity", "qty")), None)
    if ordered:
        fills["is_timed"] &= np.isclose(
            parse_numbers(sheet.table[ordered], sheet.source.decimal, lenient=True), fills["size"]
        )
    if untimed := np.count_nonzero(~fills["is_timed"] & (fills["size"] > 0)):
        yield f"Partly filled orders with no fill time, and so no markouts: {untimed:,}. Give one row per fill."


def _ids(column: pa.Array) -> list[str]:
    """Ids are often saved as floats if some are missing, so drop a trailing `.0`."""
    words, indices = distinct(column)
    words = [re.sub(r"^(\d+)\.0$", r"\1", word) for word in words]
    return [words[index] for index in indices.tolist()]
