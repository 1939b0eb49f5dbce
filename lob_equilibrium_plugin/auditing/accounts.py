"""How files of orders and fills are read, for `lob-eq inspect`. This needs no market data."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lob_equilibrium_plugin.auditing.own.exports import PLAIN_TABLE
from lob_equilibrium_plugin.auditing.own.history import History
from lob_equilibrium_plugin.auditing.own.reading import OwnRecords
from lob_equilibrium_plugin.auditing.own.statuses import FILL_STATUSES, NO_ORDER, OUTCOMES
from lob_equilibrium_plugin.data.parse.timestamps import show_time
from lob_equilibrium_plugin.display import Cell, Table
from lob_equilibrium_plugin.inspection.files import ROWS_SHOWN, FileAccount


@dataclass(frozen=True)
class OwnAccount:
    files: list[FileAccount]
    counts: dict[str, int]
    first_rows: list[Table]
    notes: list[str]
    warnings: list[str]

    def tables(self) -> list[Table]:
        return [Table("The history", ("", ""), list(self.counts.items())), *self.first_rows]


def own_account(own: OwnRecords) -> OwnAccount:
    history = own.history()
    outcomes = Counter(f"orders: {OUTCOMES[each]}" for each in sorted(history.outcomes.tolist()) if each)
    of_fills = Counter(f"fills: {FILL_STATUSES[each]}" for each in sorted(history.fill_status.tolist()))
    first_rows = [table for table in (_first_orders(history), _first_fills(history)) if table.rows]
    return OwnAccount(
        list(_files(own)), {**outcomes, **of_fills}, first_rows, list(own.notes(history)), list(own.warnings(history))
    )


def _files(own: OwnRecords) -> Iterator[FileAccount]:
    for sheet in own.sheets:
        columns = {
            ours: " ".join(sheet.candidates[ours]) if ours == "ended" else name for ours, name in sheet.found.items()
        }
        used = {*sheet.found.values(), *sheet.candidates["ended"]}
        is_plain = sheet.export.format == PLAIN_TABLE  # a broker's description reads more columns than it names
        unread = [name for name in sheet.table.column_names if is_plain and name not in used]
        yield FileAccount(sheet.source.name, sheet.export.format, {sheet.role: columns}, unread)


def _first_orders(history: History) -> Table:
    rows: list[list[Cell]] = []
    rested = history.rested
    for row in np.flatnonzero(history.is_an_order)[:ROWS_SHOWN]:
        order = history.orders[row]
        terms = show_time(int(order["ts"])), _side(order["sign"]), order["price"], order["size"]
        rows.append([*terms, history.filled[row], rested[row]])
    return Table("The first orders, as read", ("ts", "side", "price", "size", "filled", "seconds"), rows, ("price",))


def _first_fills(history: History) -> Table:
    rows: list[list[Cell]] = []
    for row in np.flatnonzero(history.order_of_fill != NO_ORDER)[:ROWS_SHOWN]:
        fill, side = history.fills[row], _side(history.orders["sign"][history.order_of_fill[row]])
        rows.append(
            [show_time(int(fill["ts"])) if fill["is_timed"] else None, side, fill["price"], fill["size"], fill["fee"]]
        )
    return Table("The first fills, as read", ("ts", "side", "price", "size", "fee"), rows, ("price",))


def _side(sign: int) -> str:
    return "buy" if sign > 0 else "sell"
