"""The user's orders and fills, as they were read and before they are reconciled. Prices are in price units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.ids import Ids
from lob_equilibrium_plugin.compiled import Ints, Records
from lob_equilibrium_plugin.data.orders import joined_tables

USER_ORDER = np.dtype(
    [
        ("ts", "i8"),
        ("ended", "i8"),  # FOREVER while it is live
        *((name, "i8") for name in ("sign", "terms", "state", "triggered", "parent_ts")),
        ("price", "f8"),  # NaN for a market order
        ("size", "f8"),  # NaN if it is sized in money
        *((name, "f8") for name in ("notional", "stop_price", "parent_size", "parent_horizon")),
        ("stated_filled", "f8"),  # by the row itself, which the fills should bear out
        ("valid", "?"),
        ("was_replaced", "?"),  # in a Replay's log, where the next row has what was left
        ("is_a_report", "?"),  # of one event in the order's life, and not of the whole of it
        ("reports_a_fill", "?"),
        ("is_implied", "?"),  # by fills that came alone
        ("is_unseen", "?"),  # nothing says when it was placed, so `ts` is that of its first fill
    ]
)
USER_FILL = np.dtype(
    [
        *((name, "i8") for name in ("ts", "sign", "liquidity", "kind", "file")),
        *((name, "i8") for name in ("placed", "terms", "parent_ts")),  # of its order, for fills that come alone
        ("parent_size", "f8"),
        ("parent_horizon", "f8"),
        *((name, "f8") for name in ("price", "size", "running_size")),
        ("fee", "f8"),  # the whole amount, in the price's currency
        ("fee_is_signed", "?"),  # whether a charge is known to be positive
        ("is_negative", "?"),  # its size, as it was written
        ("is_a_total", "?"),  # from its order's own row
        ("is_at_its_limit", "?"),  # only because no other price was given
        ("valid", "?"),
        ("is_timed", "?"),
    ]
)


@dataclass(frozen=True)
class OwnRows:
    """Orders or fills, in the user's order."""

    table: pa.Table
    records: Records
    ids: Mapping[str, Ids]  # by field: order_id and parent_id, and those that only orders or only fills have

    def __len__(self) -> int:
        return len(self.records)

    @classmethod
    def joined(cls, parts: Sequence["OwnRows"]) -> "OwnRows":
        ids = {name: Ids.joined([part.ids[name] for part in parts]) for name in parts[0].ids}
        return cls(joined_tables([part.table for part in parts]), np.concatenate([each.records for each in parts]), ids)

    def take(self, rows: Ints) -> "OwnRows":
        ids = {name: each.take(rows) for name, each in self.ids.items()}
        return OwnRows(self.table.take(rows) if self.table.num_columns else self.table, self.records[rows], ids)


NO_FILLS = OwnRows(
    pa.table({}), np.zeros(0, USER_FILL), dict.fromkeys(("order_id", "parent_id", "trade_id", "refers_to"), Ids([]))
)
