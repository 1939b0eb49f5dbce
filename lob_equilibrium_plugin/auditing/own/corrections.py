"""Apply the repeats, corrections and busts among some fills, so that each trade counts once and as it now stands."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from lob_equilibrium_plugin.auditing.own.ids import EXACT
from lob_equilibrium_plugin.auditing.own.rows import OwnRows
from lob_equilibrium_plugin.auditing.own.statuses import FillStatus
from lob_equilibrium_plugin.auditing.own.words import FillKind
from lob_equilibrium_plugin.compiled import Bools, Ints, Records

_STRAY_BUSTS = "Busts or negative fills that match no fill, and are left out: {:,}."
_STRAY_CORRECTIONS = (
    "Corrections that name no earlier fill: {:,}. They count as fills, so remove any that they replace, or name its id "
    "with --fill-column refers_to=NAME."
)
_MAYBE_BUSTS = (
    "Fills marked as cancelled or reversed: {:,}. That was taken to be said of their orders or positions, so they "
    "count. If they were busted, remove them."
)
_MAYBE_OLD = "Fills marked as corrected, with a second row: {:,}. The later row of each pair was taken to stand."
_LATER_COPIES = (
    "Fills that repeat another's trade id, price and size at a different time, and count once: {:,}. If that id is not "
    "each fill's own, give --fill-column trade_id="
)
_SHARED_IDS = (
    "Fills that repeat the trade id of another of their order's, at another time, price or size: {:,}. They all count. "
    "If they are repeats or corrections, keep one row of each."
)


class Corrections:
    """`status` says which of the `fills` stand. A correction takes the time of the fill that it replaces."""

    def __init__(self, rows: OwnRows, signs: Ints) -> None:
        """Take each fill's side, as its order has it if that is known."""
        fills = self.fills = rows.records.copy()
        self.order_ids, none = list(rows.ids["order_id"].words), [""] * len(fills)
        self._ids, self._refers_to = (
            rows.ids[name].words if rows.ids["trade_id"].digits == EXACT else none for name in ("trade_id", "refers_to")
        )
        self._ids = [word if word != order else "" for word, order in zip(self._ids, self.order_ids, strict=True)]
        self._refers_to = ["" if word == "0" else word for word in self._refers_to]  # a filler
        self._is_reversal = _reversals(fills, signs)
        is_emptied = (fills["kind"] == FillKind.CORRECTION) & (fills["size"] == 0)
        self._kinds = np.where(self._is_reversal | is_emptied, FillKind.BUST, fills["kind"]).tolist()
        prices, sizes = (np.nan_to_num(fills[name]).tolist() for name in ("price", "size"))
        self._terms = list(zip(self.order_ids, prices, sizes, strict=True))
        is_usable = fills["valid"] | np.equal(self._kinds, FillKind.BUST)  # a bust may only name its fill
        self.status = np.where(is_usable, FillStatus.OK, FillStatus.INVALID).astype(np.uint8)
        self._warning_counts = Counter[str]()
        self._by_id, self._by_terms = defaultdict[str, list[int]](list), defaultdict[Hashable, list[int]](list)
        self._earlier_id = {own: other for own, other in zip(self._ids, self._refers_to, strict=True) if own and other}
        self._referred_to = set(self._refers_to) - {""}
        self._mark_repeats()
        self._apply_changes()
        stand = np.flatnonzero(self.status == FillStatus.OK).tolist()
        named = [(self._ids[row], self.order_ids[row], signs[row]) for row in stand if self._ids[row]]
        self._warning_counts[_SHARED_IDS] = len(named) - len(set(named))

    @property
    def warnings(self) -> Iterator[str]:
        return (warning.format(count) for warning, count in self._warning_counts.items() if count)

    def _mark_repeats(self) -> None:
        """Two fills with no id may both be real, however alike. They are one by a running total, or if in two files."""
        first_of, copies = dict[Hashable, int](), Counter[Hashable]()
        # A busted trade may be booked again under its old id. Its fee, which was paid already, then tells them apart.
        busted = {self._first_id(row) for row, kind in enumerate(self._kinds) if kind == FillKind.BUST}
        # An id that fills of other terms share is not a trade's own, but perhaps that of a round trip.
        trades = {
            (own, terms) for own, terms, kind in zip(self._ids, self._terms, self._kinds, strict=True) if not kind
        }
        are_unique = len(trades) == len({own for own, _ in trades})
        columns = (np.nan_to_num(self.fills[name]).tolist() for name in ("ts", "sign", "running_size", "fee", "file"))
        for row, (ts, sign, running, fee, file) in enumerate(zip(*columns, strict=True)):
            own = self._ids[row]
            marks = self._kinds[row], self._refers_to[row], fee if own in busted else 0
            key: Hashable = own, 0 if own and are_unique else ts, self._terms[row], sign, running, marks
            if not (own or running or self._refers_to[row]):
                copies[key, file] += 1
                key = key, copies[key, file]
            if self.status[row] == FillStatus.OK and (first := first_of.setdefault(key, row)) != row:
                self.status[row] = FillStatus.REPEATED
                self._warning_counts[_LATER_COPIES] += ts != self.fills["ts"][first]
                self._complete(first, row)

    def _apply_changes(self) -> None:
        """A file may list the newest first, so the trades are all entered before any change."""
        rows, times = np.flatnonzero(self.status == FillStatus.OK).tolist(), self.fills["ts"].tolist()
        changes = [row for row in rows if self._kinds[row] != FillKind.TRADE]
        for row in rows if changes else ():
            if self._kinds[row] == FillKind.TRADE:
                self._enter(row, self._ids[row])
        for row in sorted(changes, key=lambda row: (self._kinds[row], times[row], len(self._ids[row]), self._ids[row])):
            self._apply(row, self._kinds[row], self._target(row))

    def _apply(self, row: int, kind: int, target: int | None) -> None:
        if kind == FillKind.BUST or (kind == FillKind.DOUBTFUL and target is not None):
            self._bust(row, target)
            return
        self._enter(row, self._first_id(row))
        if kind == FillKind.DOUBTFUL:
            self._warning_counts[_MAYBE_BUSTS] += not self.fills["running_size"][row] > 0
        elif target is None:
            is_linked = self._refers_to[row] or self._ids[row] in self._referred_to
            self._warning_counts[_STRAY_CORRECTIONS] += not is_linked
        elif kind == FillKind.CORRECTED and not self._refers_to[row]:
            self._warning_counts[_MAYBE_OLD] += 1
            self._correct(*sorted((row, target), key=lambda each: (self.fills["ts"][each], each), reverse=True))
        else:
            self._correct(row, target)

    def _enter(self, row: int, trade_id: str) -> None:
        self._by_id[trade_id].append(row)
        self._by_terms[self._terms[row]].append(row)
        self._by_terms[self.order_ids[row], self.fills["ts"][row]].append(row)

    def _first_id(self, row: int) -> str:
        """Return the id that a trade had before any correction."""
        word, passed = self._refers_to[row] or self._ids[row], set[str]()
        while word in self._earlier_id and word not in passed:
            passed.add(word)
            word = self._earlier_id[word]
        return word

    def _target(self, row: int) -> int | None:
        """Return the standing fill that a row changes: the one that it names, or else one that it is much like."""
        word, order = self._first_id(row), self.order_ids[row]
        named = self._standing(self._by_id[word]) if word else []
        if named:
            return min(named, key=lambda each: (self._terms[each] != self._terms[row], self.order_ids[each] != order))
        is_unlinked = not self._refers_to[row] and self._ids[row] not in self._referred_to
        at_its_time = self._standing(self._by_terms[order, self.fills["ts"][row]])
        if is_unlinked and self._kinds[row] in (FillKind.CORRECTED, FillKind.CORRECTION) and len(at_its_time) == 1:
            return at_its_time[0]
        may_mirror = self._kinds[row] == FillKind.BUST and (self._is_reversal[row] or not word)
        mirrored = self._standing(self._by_terms[self._terms[row]]) if may_mirror and not self._refers_to[row] else []
        times = self.fills["ts"]
        return min(mirrored, key=lambda each: abs(int(times[each]) - int(times[row])), default=None)

    def _standing(self, rows: list[int]) -> list[int]:
        return [row for row in rows if self.status[row] == FillStatus.OK]

    def _bust(self, row: int, target: int | None) -> None:
        self.status[row] = FillStatus.BUST
        if target is None:
            self._warning_counts[_STRAY_BUSTS] += 1
            return
        self.status[target], fees = FillStatus.BUSTED, self.fills["fee"]
        for again in self._standing(self._by_id[self._ids[target]])[:1] if self._ids[target] else ():
            fees[again] = fees[again] or fees[target] + fees[row]

    def _correct(self, row: int, target: int) -> None:
        self.status[target], self.order_ids[row] = FillStatus.CORRECTED, self.order_ids[target]
        self.fills["ts"][row] = self.fills["ts"][target]
        self._complete(row, target)

    def _complete(self, row: int, other: int) -> None:
        """Take from another row of the same trade whatever this one lacks."""
        for name in ("sign", "liquidity", "fee"):
            self.fills[name][row] = self.fills[name][row] or self.fills[name][other]


def _reversals(fills: Records, signs: Ints) -> Bools:
    """Say which sizes have the wrong sign. Sales may all be negative, and one that is positive is then reversed."""
    is_reversed = fills["is_negative"].copy()
    for file in np.unique(fills["file"]):
        sales = (fills["file"] == file) & (signs <= 0) & (fills["size"] > 0)
        marks = fills["is_negative"][sales & (signs < 0) & (fills["kind"] != FillKind.BUST)]
        if len(marks) and (marks.mean() > 0.5 or (marks.mean() == 0.5 and marks[0])):
            is_reversed[sales] = ~fills["is_negative"][sales] & (signs[sales] < 0)
    return np.asarray(is_reversed & (signs != 0))
