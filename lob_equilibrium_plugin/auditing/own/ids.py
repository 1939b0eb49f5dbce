"""The ids that tie fills to orders, and one order to the next."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.sheets import OwnSheet
from lob_equilibrium_plugin.data.parse.values import BLANKS, distinct, flat

EXACT = 99  # digits
_SPREADSHEET_DIGITS, _FLOAT32_DIGITS = 15, 7
_FEWEST_ZEROS = 3  # past those digits, in all the ids together, that are not there by chance
_WHOLE_FLOAT = re.compile(r"^(\d+)[.,]0+$")
_EXPONENT = re.compile(r"\d(?:[.,](\d+))?[eE]\+\d\d?")


@dataclass(frozen=True)
class Ids:
    """One for each row, as text; "" is none."""

    words: list[str]
    digits: int = EXACT  # that can be trusted, if a float or a spreadsheet has rounded them
    are_cut: bool = False  # whether the other digits were dropped, as when a spreadsheet opens a CSV file

    @classmethod
    def of(cls, sheet: OwnSheet, theirs: str | None) -> "Ids":
        if theirs is None or pa.types.is_nested(sheet.table[theirs].type):
            return cls([""] * len(sheet))
        column = flat(sheet.table[theirs])
        words, indices = distinct(column)
        words = words if pa.types.is_integer(column.type) else [_tidied(word) for word in words]
        return cls([words[index] for index in indices.tolist()], *_digits_kept(column.type, words))

    @classmethod
    def joined(cls, parts: Sequence["Ids"]) -> "Ids":
        coarsest = min(parts, key=lambda part: part.digits, default=cls([]))
        return replace(coarsest, words=[word for part in parts for word in part.words])

    def take(self, rows: Sequence[int] | np.ndarray) -> "Ids":
        return replace(self, words=[self.words[row] for row in rows])

    def as_coarse_as(self, other: "Ids") -> list[str]:
        """Return them as they would be if they had lost the same digits."""
        coarser = min(self, other, key=lambda ids: ids.digits)
        if coarser.digits == EXACT:
            return self.words
        return [_cut(word) if coarser.are_cut else _rounded(word, coarser.digits) for word in self.words]


def found_among(wanted: Ids, known: Ids) -> tuple[int, int]:
    """Count the rows whose id is known, and the different ids among them."""
    among = set(known.as_coarse_as(wanted)) - {""}
    found = [word for word in wanted.as_coarse_as(known) if word in among]
    return len(found), len(set(found))


def join(orders: Sequence[OwnSheet], fills: Sequence[OwnSheet]) -> None:
    """Choose the id columns by which most fills find an order. Of two that tie, the finer one is taken."""
    if all(len(sheet.candidates["order_id"]) <= 1 for sheet in (*orders, *fills)):
        return
    of_fills = [Ids.of(sheet, name) for sheet in fills for name in sheet.candidates["order_id"]]
    for sheet in orders:
        if len(names := sheet.candidates["order_id"]) > 1 and of_fills:
            merits = [max(_merit(each, Ids.of(sheet, name)) for each in of_fills) for name in names]
            sheet.choose("order_id", names[merits.index(max(merits))], "it is the one that the fills join best")
    known = Ids.joined([Ids.of(sheet, sheet.found.get("order_id")) for sheet in orders])
    for sheet in fills:
        if len(names := sheet.candidates["order_id"]) > 1 and orders:
            best = max(names, key=lambda name: _merit(Ids.of(sheet, name), known))
            sheet.choose("order_id", best, "it is the one that joins the orders best")


def linked_ids(sheet: OwnSheet, link: str, own: Ids) -> list[str]:
    """Return the order that each row names in a link, such as the one that it replaces. It may use any of its ids."""
    links = Ids.of(sheet, sheet.found.get(link))
    if not any(links.words):
        return links.words
    id_columns = dict.fromkeys(sheet.candidates["order_id"] + sheet.candidates.spelled("order_id"))
    others = [Ids.of(sheet, name) for name in id_columns]
    named = max([own, *others], key=lambda ids: found_among(links, ids))
    ours = dict(zip(named.words, own.words, strict=True)) | {"": ""}
    return [ours.get(word, word) for word in links.words]


def _tidied(word: str) -> str:
    """Ids are often saved as floats if some are missing."""
    return "" if word.lower() in BLANKS else _WHOLE_FLOAT.sub(r"\1", word) if word.endswith("0") else word


def _merit(wanted: Ids, known: Ids) -> tuple[int, int, int]:
    return *found_among(wanted, known), min(wanted.digits, known.digits)


def _digits_kept(kind: pa.DataType, words: list[str]) -> tuple[int, bool]:
    if pa.types.is_integer(kind) and max(map(len, words)) <= _SPREADSHEET_DIGITS:
        return EXACT, False
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if pa.types.is_floating(kind):
        digits, exact_to = (_FLOAT32_DIGITS, 2**24) if kind == pa.float32() else (_SPREADSHEET_DIGITS, 2**53)
        return digits if max(map(int, numbers), default=0) > exact_to else EXACT, False
    if shown := [1 + len(match[1] or "") for word in words if (match := _EXPONENT.fullmatch(word))]:
        return min(max(shown), _SPREADSHEET_DIGITS), False
    tails = "".join(word[_SPREADSHEET_DIGITS:] for word in numbers)
    return (_SPREADSHEET_DIGITS, True) if len(tails) >= _FEWEST_ZEROS and not tails.strip("0") else (EXACT, False)


def _cut(word: str) -> str:
    return word[:_SPREADSHEET_DIGITS].ljust(len(word), "0")


def _rounded(word: str, digits: int) -> str:
    is_a_number = (word.isascii() and word.isdigit()) or _EXPONENT.fullmatch(word)
    return f"{float(word.replace(',', '.')):.{digits}g}" if is_a_number else word
