"""Interactive Brokers' reports of trades: Flex queries and confirmations, as CSV or XML, and the activity statement.

They hold fills alone. A sale has a negative quantity, and a charge is negative.
"""

import csv
import re
from collections.abc import Iterator
from xml.etree import ElementTree

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import column_named, described, rows_where, with_column, words_in
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, parse_numbers, plain_name, records_table, whole_table
from lob_equilibrium_plugin.errors import DataError

_ZONE = "America/New_York"  # of the reports, whatever the venue's
_MARKS = {"ibcommission", "iborderid", "ibexecid", "levelofdetail", "currencyprimary", "clientaccountid", "tprice"}
_FIRST_LINES = re.compile(
    r'<FlexQueryResponse|^\W*(BOF|HEADER|Statement\W+Header|Trades\W+Header)"?[,;|\t]|ClientAccountID'
)
_MARKERS = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")
_SPELLINGS = {
    "order_id": "iborderid orderid",
    "trade_id": "tradeid ibexecid execid",
    "ts": "datetime tradetime",
    "price": "tradeprice price tprice",
    "size": "quantity",
    "currency": "currencyprimary currency",
    "fee_currency": "ibcommissioncurrency commissioncurrency",
    "value": "trademoney amount proceeds notionalvalue",
}
_COMMISSIONS = ("ibcommission", "commission", "commfee")
_TOTALS = (
    "Each row of this report is a whole order at its mean price, so spreads and markouts are rough. Choose the "
    "level of detail Execution in a Flex query."
)


def recognizes(source: Source) -> bool:
    if _FIRST_LINES.search(tables.head_of(source)):
        return True
    return bool("quantity" in (names := tables.names_in(source)) and _MARKS & names)


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    trades = _trades(source)
    details = [word.lower() for word in words_in(trades, "levelofdetail", "datadiscriminator")]
    level = next((each for each in ("execution", "trade", "order") if each in details), "")
    trades = rows_where(trades, (each == level for each in details))
    columns = {ours: name for ours, each in _SPELLINGS.items() if (name := column_named(trades, *each.split()))}
    if any(word.strip("-0.,") for word in words_in(trades, "taxes", "tax")):
        trades = with_column(trades, "Fees", _commissions_and_taxes(trades, source.decimal))
    if not column_named(trades, "transactiontype", "buysell"):  # a statement marks a cancelled trade, and its reversal
        kinds = ["bust" if "Ca" in codes.split(";") else "" for codes in words_in(trades, "code", "notescodes")]
        trades = with_column(trades, "Kind", kinds) if any(kinds) else trades
    fees = column_named(trades, "fees", *_COMMISSIONS)
    columns |= {"fee": f"-{fees}"} if fees else {}
    yield described("own fills", trades, columns, _ZONE, [_TOTALS] if level == "order" else [])


def _commissions_and_taxes(trades: pa.Table, decimal: str) -> pa.Array:
    charged = []
    for amounts, currencies in ((_COMMISSIONS, "fee_currency"), (("taxes", "tax"), "currency")):
        values = parse_numbers(pa.array(words_in(trades, *amounts), pa.string()), decimal, lenient=True).tolist()
        units = words_in(trades, *_SPELLINGS[currencies].split())
        charged.append([(value if abs(value) > 0 else 0, unit) for value, unit in zip(values, units, strict=True)])
    return tables.charges(zip(*charged, strict=True))


def _trades(source: Source) -> pa.Table:
    if not _FIRST_LINES.search(head := tables.head_of(source)):
        return whole_table(source)
    if head.lstrip().startswith("<"):
        with source.open() as file:
            elements = ElementTree.parse(file).iter()
        records = [each.attrib for each in elements if each.tag in ("Trade", "TradeConfirm")]
    else:
        records = list(_rows_of_trades(tables.text_of(source), source.dialect.delimiter if source.dialect else ","))
    if not records:
        raise DataError("it is a report with no trades. Add the section Trades, with executions, to the query.")
    return records_table([{name: cell or None for name, cell in record.items() if name} for record in records])


def _rows_of_trades(text: str, delimiter: str) -> Iterator[dict[str, str]]:
    """A report has a header for each section, and may mark each line as a header or as data."""
    header: list[str] = []
    for number, line in enumerate(csv.reader(text.splitlines(), delimiter=delimiter), 1):
        line = [cell.strip() for cell in line]
        marks = {cell.lower() for cell in line[:2]} & {"header", "data", "subtotal", "total", "notes"}
        cells = line[2:] if marks else line
        names = set(map(plain_name, cells))
        if "header" in marks or (not marks and (_MARKS | {"symbol"}) & names):
            is_of_trades = "quantity" in names and bool({"tradeprice", "tprice", "buysell"} & names)
            header = cells if is_of_trades else []
        elif header and any(cells) and line[0] not in _MARKERS and marks <= {"data"}:
            if len(cells) < len(list(filter(None, header))) or any(cells[len(header) :]):
                raise DataError(f"line {number} does not fit its header. Correct or remove that line.")
            yield dict(zip(header, cells, strict=False))
