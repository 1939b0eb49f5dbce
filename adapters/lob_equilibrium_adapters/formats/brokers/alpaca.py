"""Alpaca's orders, its account activities, and its stream of trade updates."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from lob_equilibrium_adapters.formats.brokers import tables
from lob_equilibrium_adapters.formats.brokers.tables import described, rows_where, words_in
from lob_equilibrium_plugin import ReadOptions, Source
from lob_equilibrium_plugin.adapter_api.formats import Batch, records_table, whole_table

_ORDERS, _ACTIVITIES = {"filledavgprice", "submittedat", "id"}, {"activitytype", "transactiontime"}
_FILL_EVENTS = ("fill", "partial_fill", "trade_bust", "trade_correct")
_ORDER_EVENTS = ("new", "fill", "partial_fill", "canceled", "expired", "rejected", "done_for_day")
_OF_UPDATES = {"ts": "timestamp", "order_id": "order.id", "side": "order.side", "symbol": "order.symbol"}
_OF_ORDER_UPDATES = {
    **{name: f"order.{name}" for name in ("type", "time_in_force", "stop_price", "notional", "replaces")},
    **{"price": "order.limit_price", "size": "order.qty", "filled": "order.filled_qty", "last_size": "qty"},
    **{"status": "order.status", "fill_price": "price"},
}
_OF_FILL_UPDATES = {"price": "price", "size": "qty", "kind": "event"}
_FEES = "Alpaca's fees are activities of their own, which name no fill, so they are left out: {:,}."


def recognizes(source: Source) -> bool:
    names = tables.names_in(source)
    has_an_order = "order" in names or "order.id" in source.schema.names
    return (
        names >= _ORDERS
        or names >= _ACTIVITIES
        or ({"event", "timestamp"} <= names and has_an_order and _is_nested(source))
    )


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    table, names = whole_table(source), tables.names_in(source)
    if names >= _ORDERS:
        yield described("own orders", _with_legs(table), {"ts": "submitted_at"}, "UTC")
    elif names >= _ACTIVITIES:
        kinds = [word.upper().rpartition(".")[2] for word in words_in(table, "activitytype")]
        notes = [_FEES.format(count)] if (count := sum(kind.endswith("FEE") for kind in kinds)) else []
        fills = rows_where(table, (kind == "FILL" for kind in kinds))
        yield described("own fills", fills, {"ts": "transaction_time", "size": "qty", "trade_id": "id"}, "UTC", notes)
    else:
        updates, events = (
            tables.flattened(table),
            [word.lower().rpartition(".")[2] for word in words_in(table, "event")],
        )
        orders, fills = (
            rows_where(updates, (each in kept for each in events)) for kept in (_ORDER_EVENTS, _FILL_EVENTS)
        )
        yield described("own orders", orders, _OF_UPDATES | _OF_ORDER_UPDATES, "UTC")
        yield described("own fills", fills, _OF_UPDATES | _OF_FILL_UPDATES, "UTC")


def _is_nested(source: Source) -> bool:
    return "order.id" in source.schema.names or pa.types.is_struct(source.schema.field("order").type)


def _released(leg: dict[str, Any], entry: dict[str, Any]) -> dict[str, Any]:
    is_an_exit = entry.get("order_class") not in ("oco", "mleg")
    times = filter(None, (leg.get("submitted_at"), is_an_exit and entry.get("filled_at")))
    return {**leg, "legs": None, "submitted_at": max(times, default=None)}


def _with_legs(orders: pa.Table) -> pa.Table:
    """A bracket's exits are listed within its entry. They are held back, out of the book, until that has filled."""
    if "legs" in orders.column_names and pa.types.is_list(orders["legs"].type):
        rows: list[dict[str, Any]] = []
        for order in orders.to_pylist():
            legs, is_entered = order.pop("legs") or [], float(order.get("filled_qty") or 0) > 0
            are_sent = is_entered or order.get("order_class") in ("oco", "mleg")
            rows += [order, *(_released(leg, order) for leg in legs if are_sent)]
        orders = records_table(rows)
    return rows_where(orders, (not word.lower().endswith("held") for word in words_in(orders, "status")))
