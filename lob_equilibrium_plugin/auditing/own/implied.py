"""Make up the orders of fills that come alone, so that they can be audited as any others are."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.corrections import Corrections
from lob_equilibrium_plugin.auditing.own.ids import EXACT, Ids
from lob_equilibrium_plugin.auditing.own.rows import USER_ORDER, OwnRows
from lob_equilibrium_plugin.auditing.own.statuses import FillStatus
from lob_equilibrium_plugin.data.parse.timestamps import NO_TIME


def implied_orders(fills: OwnRows, of_one_fill: set[str]) -> tuple[OwnRows, OwnRows]:
    """Return an order for each id and side, or else for each fill, and the fills with those orders' ids.

    An order's row is that of its first fill, without the columns that are `of_one_fill`.
    """
    given, corrections = fills.ids["order_id"], Corrections(fills, fills.records["sign"])
    records, stands = corrections.fills, corrections.status == FillStatus.OK
    words = corrections.order_ids if given.digits == EXACT else [""] * len(fills)
    keys = [f"{word} {sign}" if word else "" for word, sign in zip(words, records["sign"].tolist(), strict=True)]
    # Fills with no id share one for their side and parent, so that a bust can find its fill. Times tell them apart.
    sides = zip(keys, records["sign"].tolist(), fills.ids["parent_id"].words, strict=True)
    ids = Ids([key or f"{sign} of {parent}" for key, sign, parent in sides])
    rows = np.flatnonzero(stands)
    rows = rows[np.argsort(records["ts"][rows], kind="stable")]
    numbers: dict[object, int] = {}
    moments = zip(rows.tolist(), records["ts"][rows].tolist(), strict=True)
    order = np.array([numbers.setdefault(keys[row] or (ids.words[row], ts), len(numbers)) for row, ts in moments], int)
    first = rows[np.unique(order, return_index=True)[1]]

    orders = np.zeros(len(first), USER_ORDER)
    for name in ("price", "notional", "stop_price", "stated_filled"):
        orders[name] = np.nan
    for name in ("sign", "terms", "parent_ts", "parent_size", "parent_horizon"):
        orders[name] = records[name][first]
    is_seen = (records["placed"][first] != NO_TIME) & np.array([bool(keys[row]) for row in first], np.bool_)
    orders["ts"] = np.where(is_seen, records["placed"][first], records["ts"][first])
    orders["size"], orders["ended"] = np.bincount(order, records["size"][rows]), orders["ts"]
    np.maximum.at(orders["ended"], order, records["ts"][rows])
    orders["triggered"], orders["valid"], orders["is_unseen"], orders["is_implied"] = NO_TIME, True, ~is_seen, True

    table = fills.table.drop_columns([name for name in fills.table.column_names if name in of_one_fill]).take(first)
    table = table if table.num_columns else pa.table({"order": np.arange(len(first))})
    none = Ids([""] * len(first))
    of_orders = {"order_id": ids.take(first), "parent_id": fills.ids["parent_id"].take(first)}
    implied = OwnRows(table, orders, of_orders | dict.fromkeys(("replaces", "replaced_by", "parent_order"), none))
    return implied, replace(fills, ids={**fills.ids, "order_id": ids})
