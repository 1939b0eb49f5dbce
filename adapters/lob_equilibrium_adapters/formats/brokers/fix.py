"""FIX execution reports, 4.2 to 5.0: a log of messages, or a table with their fields by name or by tag."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import described, rows_where, with_column, words_in
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, plain_name, records_table, whole_table
from lob_equilibrium_plugin.errors import DataError

_TAGS = {
    **{35: "MsgType", 52: "SendingTime", 60: "TransactTime", 1: "Account", 55: "Symbol", 167: "SecurityType"},
    **{37: "OrderID", 11: "ClOrdID", 41: "OrigClOrdID", 17: "ExecID", 19: "ExecRefID", 30: "LastMkt"},
    **{150: "ExecType", 20: "ExecTransType", 39: "OrdStatus", 40: "OrdType", 59: "TimeInForce", 18: "ExecInst"},
    **{54: "Side", 38: "OrderQty", 152: "CashOrderQty", 44: "Price", 99: "StopPx", 126: "ExpireTime"},
    **{32: "LastQty", 31: "LastPx", 14: "CumQty", 151: "LeavesQty", 6: "AvgPx", 851: "LastLiquidityInd"},
    **{15: "Currency", 12: "Commission", 13: "CommType", 479: "CommCurrency", 231: "ContractMultiplier"},
    **{137: "MiscFeeAmt", 138: "MiscFeeCurr", 891: "MiscFeeBasis"},
}
_NAMES = {plain_name(name): name for name in _TAGS.values()} | {"lastshares": "LastQty"}
_STATES = {
    **{"0": "New", "1": "PartiallyFilled", "2": "Filled", "3": "DoneForDay", "4": "Canceled", "5": "Replaced"},
    **{"6": "PendingCancel", "7": "Stopped", "8": "Rejected", "9": "Suspended", "A": "PendingNew"},
    **{"B": "Calculated", "C": "Expired", "E": "PendingReplace"},
}
_WORDS = {
    "OrdStatus": _STATES | {"D": "AcceptedForBidding"},
    "ExecType": _STATES | {"D": "Restated", "F": "Trade", "G": "TradeCorrect", "H": "TradeCancel", "I": "OrderStatus"},
    "ExecTransType": {"0": "New", "1": "Cancel", "2": "Correct", "3": "Status"},
    "Side": {"1": "Buy", "2": "Sell", "3": "BuyMinus", "4": "SellPlus", "5": "SellShort", "6": "SellShortExempt"},
    "OrdType": {
        **{"1": "Market", "2": "Limit", "3": "Stop", "4": "StopLimit", "5": "MarketOnClose", "A": "OnClose"},
        **{"B": "LimitOnClose", "C": "Market", "F": "Limit", "J": "MarketIfTouched", "K": "MarketToLimit"},
        "P": "Pegged",
    },
    "TimeInForce": {
        **{"0": "Day", "1": "GoodTillCancel", "2": "AtTheOpening", "3": "ImmediateOrCancel", "4": "FillOrKill"},
        **{"5": "GoodTillCrossing", "6": "GoodTillDate", "7": "AtTheClose"},
    },
}
_START = re.compile(r"(?<!\d)8=FIXT?\.\d\.\d(?:SP\d)?(\x01|\^A|<SOH>|[|;,] ?| )")
_MISC_FEE = ("MiscFeeAmt", "MiscFeeCurr", "MiscFeeBasis")  # a repeating group, which its amount begins
_CHANGES = {"tradecorrect": "correction", "correct": "correction", "tradecancel": "bust", "cancel": "bust"}
_OF_BOTH = {"ts": "TransactTime", "side": "Side", "status": "OrdStatus", "fee": "+Fees", "parent_id": "parent_id"}
_OF_ORDERS = {
    "price": "Price",
    "size": "OrderQty",
    "ended": "",
    "updated": "",
    "filled_at": "",
    "post_only": "PostOnly",
}
_OF_FILLS = {"price": "LastPx", "size": "LastQty", "trade_id": "ExecID", "kind": "Kind"}


def recognizes(source: Source) -> bool:
    if _START.search(tables.head_of(source)):
        return True
    names = set(_standard_names(_header(source)))
    return (
        {"Side", "LastQty", "LastPx"} <= names
        and bool({"OrdStatus", "ExecTransType"} & names)
        and bool({"OrderID", "ClOrdID"} & names)
    )


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    reports = _from_log(tables.text_of(source)) if _START.search(tables.head_of(source)) else _from_table(source)
    for name, meanings in _WORDS.items():
        if name in reports.column_names:
            reports = with_column(
                reports, name, [meanings.get(code, code) for code in words_in(reports, plain_name(name))]
            )
    if "SendingTime" in reports.column_names and not all(times := words_in(reports, "transacttime")):
        sent = words_in(reports, "sendingtime")
        reports = with_column(reports, "TransactTime", [own or other for own, other in zip(times, sent, strict=True)])
    columns = (words_in(reports, name) for name in ("exectype", "exectranstype", "lastqty"))
    kinds = [_kind(*row) for row in zip(*columns, strict=True)]
    fills = rows_where(with_column(with_column(reports, "Kind", kinds), "Fees", _fees(reports)), kinds)
    if "OrderQty" in reports.column_names or "CashOrderQty" in reports.column_names:
        yield _orders(reports, kinds)
    yield described("own fills", fills, _OF_BOTH | _OF_FILLS, "UTC")


def _orders(reports: pa.Table, kinds: list[str]) -> Batch:
    """A report that is pending, or that refuses a replacement, leaves the order as it was."""
    states, originals = ([word.lower() for word in words_in(reports, name)] for name in ("ordstatus", "origclordid"))
    sizes = [size if kind else "" for size, kind in zip(words_in(reports, "lastqty"), kinds, strict=True)]
    orders = with_column(reports, "LastQty", sizes)
    if "ExecInst" in orders.column_names:
        orders = with_column(
            orders, "PostOnly", pa.array(["6" in each.split() for each in words_in(orders, "execinst")])
        )
    counts = [
        kind in ("", "trade") and not state.startswith("pending") and not (state == "rejected" and original)
        for kind, state, original in zip(kinds, states, originals, strict=True)
    ]
    ids = zip(words_in(orders, "orderid"), states, counts, strict=True)
    has_ids = all(word.upper() not in ("", "NONE") for word, state, is_kept in ids if is_kept and state != "rejected")
    columns = _OF_BOTH | _OF_ORDERS | {"order_id": "OrderID" if has_ids else "ClOrdID"}
    return described("own orders", rows_where(orders, counts), columns, "UTC")


def _kind(exec_type: str, transaction: str, size: str) -> str:
    """Return "" for a report that is about no fill, though it may repeat the last one's size."""
    exec_type, transaction = plain_name(exec_type), plain_name(transaction)
    if change := _CHANGES.get(transaction) or (exec_type.startswith("trade") and _CHANGES.get(exec_type)):
        return change
    is_a_trade = exec_type in ("", "trade") or "fill" in exec_type
    return "trade" if is_a_trade and transaction != "status" and size.strip("0.,") else ""


def _fees(reports: pa.Table) -> pa.Array:
    names = ("lastqty", "commission", "commtype", "commcurrency", *map(plain_name, _MISC_FEE))
    rows = []
    for size, commission, basis, currency, *misc in zip(*(words_in(reports, name) for name in names), strict=True):
        others = zip(*(cell.split(";") for cell in misc), strict=False)
        own = [(_amount(amount, size, unit in ("", "0"), unit == "1"), code) for amount, code, unit in others]
        rows.append([(_amount(commission, size, basis in ("", "3"), basis == "1"), currency), *own])
    return tables.charges(rows)


def _amount(amount: str, size: str, is_absolute: bool, is_per_unit: bool) -> object:
    """Brokers write a percentage on different scales, so such a fee is passed on as one that cannot be read."""
    with suppress(ValueError):
        if is_per_unit and amount:
            return float(amount.replace(",", ".")) * float(size.replace(",", "."))
    return amount.replace(",", ".") if is_absolute or not amount else f"{amount} percent"


def _from_log(text: str) -> pa.Table:
    """A line may have a prefix, such as the time of logging, and may hold several messages."""
    messages = []
    for line in text.replace("\r", "\n").split("\n"):
        _, *parts = _START.split(line)
        messages += [_fields(body, delimiter) for delimiter, body in zip(parts[::2], parts[1::2], strict=True)]
    reports = [message for message in messages if message.get("MsgType") == "8"]
    if not reports:
        raise DataError("it is a FIX log with no execution reports (35=8). Give the log of incoming messages.")
    if cut := [report for report in reports if not {"OrdStatus", "Side"} <= set(report)]:
        raise DataError(
            f"the report {cut[0].get('ExecID', '')!r} has no OrdStatus or Side. Correct or remove that line."
        )
    return records_table(reports)


def _fields(body: str, delimiter: str) -> Mapping[str, str]:
    fields: dict[str, str] = {}
    fees: list[dict[str, str]] = []
    for field in body.split(delimiter):
        tag, _, value = field.strip().partition("=")
        name = _TAGS.get(int(tag)) if tag.isascii() and tag.isdigit() else None
        fees += [{}] if name == _MISC_FEE[0] else []
        if name:
            (fees[-1] if fees and name in _MISC_FEE else fields).setdefault(name, value)
    return fields | {name: ";".join(fee.get(name, "") for fee in fees) for name in _MISC_FEE if fees}


def _from_table(source: Source) -> pa.Table:
    table = whole_table(source)
    table = table[_has_no_header(source) :].rename_columns(_standard_names(_header(source)))
    if "MsgType" not in table.column_names:
        return table
    return rows_where(table, (plain_name(word) in ("8", "executionreport") for word in words_in(table, "msgtype")))


def _header(source: Source) -> list[str]:
    if not _has_no_header(source):
        return list(source.schema.names)
    return [str(cell) for column in next(source.batches(verbatim=True)).columns for cell in column[:1]]


def _has_no_header(source: Source) -> bool:
    """A header of tags, being numbers, looks like the first row of a table that has none."""
    return bool(source.schema.names[:2] == ["f0", "f1"])


def _standard_names(names: list[str]) -> list[str]:
    """Read names such as 150, Tag150, ExecType and ExecType(150)."""
    plain = [plain_name(name.strip().removesuffix(".0")).removeprefix("tag") for name in names]
    known = [_TAGS.get(int(each)) if each.isdecimal() else _NAMES.get(each.strip("0123456789")) for each in plain]
    return [each or name for each, name in zip(known, names, strict=True)]
