"""Fold the rows of one order: its amendments, its replacements under new ids, its reports, and mere copies."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lob_equilibrium_plugin.auditing.own.ids import EXACT
from lob_equilibrium_plugin.auditing.own.rows import OwnRows
from lob_equilibrium_plugin.auditing.own.statuses import AMENDED, REJECTED, REPEATED, REPORT
from lob_equilibrium_plugin.auditing.own.words import State
from lob_equilibrium_plugin.book.batch import FOREVER
from lob_equilibrium_plugin.book.status import Status
from lob_equilibrium_plugin.compiled import Bools, Ints, Record

_TERMS = ("price", "size", "notional", "stop_price")


class Amendments:
    """A row that keeps its order's place in the queue joins the row that took that place, which is its `head`."""

    def __init__(self, rows: OwnRows) -> None:
        orders = self.orders = rows.records.copy()
        self.status = np.where(orders["valid"], Status.OK, Status.INVALID).astype(np.uint8)
        self.shown_size, self.is_replaced = orders["size"].copy(), orders["was_replaced"].copy()
        self.head, self.family = np.arange(len(orders)), np.arange(len(orders))  # the latter is the order's first row
        self.changes: list[tuple[int, int]] = []  # a head, and the row that amended it
        self.status[orders["valid"] & (orders["state"] == State.REJECTED) & ~orders["is_a_report"]] = REJECTED
        self._ids, chains = _ids_and_chains(rows)
        live = np.flatnonzero(self.status == Status.OK)
        progress = np.where(orders["is_a_report"], 2 * (orders["state"] >= State.FILLED) + orders["reports_a_fill"], 0)
        live = live[np.lexsort((progress[live], orders["ts"][live], chains[live]))]
        for later in np.flatnonzero(np.diff(chains[live]) == 0) + 1:
            self._fold(int(live[later]), int(live[later - 1]))
        self._settle_reports(is_late=progress > 0)
        self.is_replaced |= (orders["state"] == State.REPLACED) & (orders["ended"] < FOREVER) & ~orders["is_a_report"]

    def _fold(self, row: int, before: int) -> None:
        head = int(self.head[before])
        old, new = self.orders[head], self.orders[row]
        is_linked = self._ids[row] != self._ids[before]
        if new["is_a_report"]:
            for name in _TERMS:  # a report may leave out what has not changed
                new[name] = old[name] if np.isnan(new[name]) else new[name]
            new["sign"], new["terms"] = new["sign"] or old["sign"], new["terms"] or old["terms"]
            self.shown_size[row] = new["size"]
        is_same = old["sign"] == new["sign"] and all(
            _equal(old[name], new[name]) for name in ("price", "size", "stop_price")
        )
        is_new_again = old["ended"] < new["ts"] and not is_linked
        if new["is_a_report"] and _only_reports(new, is_same and not (is_new_again and new["state"] == State.OPEN)):
            was_reopened = old["state"] == State.FILLED and new["state"] == State.CANCELLED  # by a bust
            self._join(row, head, REPORT, new["ended"] if was_reopened else min(old["ended"], new["ended"]))
            old["state"] = new["state"] if new["ended"] <= old["ended"] else old["state"]
        elif is_same and not is_linked and new["ts"] == self.orders["ts"][before] and not self.is_replaced[before]:
            self._join(row, head, REPEATED, min(old["ended"], new["ended"]))
            old["state"] = max(old["state"], new["state"])
        elif not is_new_again:
            self._amend(row, before)

    def _amend(self, row: int, before: int) -> None:
        head = int(self.head[before])
        old, new = self.orders[head], self.orders[row]
        self.family[row] = self.family[head]
        gives_the_rest = self.is_replaced[before]  # a Replay's log has the remaining size; others give the total
        if not gives_the_rest:
            self.changes.append((head, row))
        is_alike = old["sign"] == new["sign"] and old["price"] == new["price"] and new["size"] <= old["size"]
        if is_alike and _equal(old["stop_price"], new["stop_price"]) and not gives_the_rest:
            self._join(row, head, AMENDED, min(old["ended"], new["ended"]) if old["ts"] == new["ts"] else new["ended"])
            old["size"], old["state"] = new["size"], new["state"]
        else:
            old["ended"], self.is_replaced[head] = min(old["ended"], new["ts"]), True

    def _join(self, row: int, head: int, status: int, ended: int) -> None:
        self.status[row], self.head[row], self.family[row] = status, head, self.family[head]
        self.orders["ended"][head] = ended

    def _settle_reports(self, is_late: Bools) -> None:
        """If an order's first report is of a fill or of its end, it was placed before the log began, or unanswered."""
        orders = self.orders
        begins = orders["is_a_report"] & (self.status == Status.OK)
        orders["is_unseen"] |= begins & is_late & (self.family == np.arange(len(orders)))
        has_no_size = np.isnan(orders["size"]) & np.isnan(orders["notional"])
        self.status[begins & ((orders["sign"] == 0) | has_no_size)] = Status.INVALID
        self.status[begins & (orders["state"] == State.REJECTED)] = REJECTED


def _only_reports(report: Record, is_unchanged: bool) -> bool:
    """A request that is still pending has not changed the order, and nor has a fill or an end."""
    is_pending, has_ended = report["state"] == State.PENDING, report["state"] >= State.FILLED
    return bool(is_unchanged or report["reports_a_fill"] or is_pending or has_ended)


def _equal(one: float, other: float) -> bool:
    return bool(one == other or (np.isnan(one) and np.isnan(other)))


def _ids_and_chains(rows: OwnRows) -> tuple[Ints, Ints]:
    """Number the ids, and the chains that replacements make of them. Rounded ids may be those of different orders."""
    own = rows.ids["order_id"]
    if (own.digits != EXACT and not rows.records["is_a_report"].any()) or rows.records["is_implied"].any():
        return np.arange(len(rows)), np.arange(len(rows))
    numbers: dict[str, int] = {}
    ids = np.array([numbers.setdefault(word, len(numbers)) for word in own.words], np.int64)
    named = np.array([numbers.get(word, -1) for link in ("replaces", "replaced_by") for word in rows.ids[link].words])
    links = np.tile(ids, 2)[named >= 0], named[named >= 0]
    if not len(links[0]):
        return ids, ids
    _, chains = connected_components(coo_array((np.ones(len(links[0])), links), (len(numbers),) * 2), directed=False)
    return ids, chains[ids]
