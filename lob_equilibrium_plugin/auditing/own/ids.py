"""The ids that tie fills to orders, and one order to the next."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lob_equilibrium_plugin.auditing.own.sheets import OwnSheet
from lob_equilibrium_plugin.data.parse.values import BLANKS, distinct, flat

EXACT = 99  # digits
_SPREADSHEET_DIGITS, _FLOAT32_DIGITS = 15, 7
_EXPONENT = re.compile(r"\d(?:[.,](\d+))?[eE]\+\d\d?")


@dataclass(frozen=True)
class Ids:
    """One for each row, as text; "" is none."""

    words: list[str]
    digits: int = EXACT  # that can be trusted, if a float or a spreadsheet has rounded them

    @classmethod
    def of(cls, sheet: OwnSheet, theirs: str | None) -> "Ids":
        if theirs is None or pa.types.is_nested(sheet.table[theirs].type):
            return cls([""] * len(sheet))
        column = flat(sheet.table[theirs])
        words, indices = distinct(column)
        # Ids are often saved as floats if some are missing.
        words = ["" if word.lower() in BLANKS else re.sub(r"^(\d+)[.,]0+$", r"\1", word) for word in words]
        return cls([words[index] for index in indices.tolist()], _digits_kept(column.type, words))

    @classmethod
    def joined(cls, parts: Sequence["Ids"]) -> "Ids":
        return cls([word for part in parts for word in part.words], min([EXACT, *(part.digits for part in parts)]))

    def take(self, rows: Sequence[int] | np.ndarray) -> "Ids":
        return Ids([self.words[row] for row in rows], self.digits)

    def rounded(self, digits: int) -> list[str]:
        """Return them as they would be if they too had only so many digits."""
        if digits == EXACT:
            return self.words
        return [_rounded(word, digits) for word in self.words]


def found_among(wanted: Ids, known: Ids) -> tuple[int, int]:
    """Count the rows whose id is known, and the different ids among them."""
    digits = min(wanted.digits, known.digits)
    among = set(known.rounded(digits)) - {""}
    found = [word for word in wanted.rounded(digits) if word in among]
    return len(found), len(set(found))


def join(orders: Sequence[OwnSheet], fills: Sequence[OwnSheet]) -> None:
    """Choose the id columns by which most fills find an order. Of two that tie, the finer one is taken."""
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
    others = [Ids.of(sheet, name) for name in sheet.candidates["order_id"] + sheet.spelled("order_id")]
    named = max([own, *others], key=lambda ids: found_among(links, ids))
    ours = dict(zip(named.words, own.words, strict=True)) | {"": ""}
    return [ours.get(word, word) for word in links.words]


def _merit(wanted: Ids, known: Ids) -> tuple[int, int, int]:
    return *found_among(wanted, known), min(wanted.digits, known.digits)


def _digits_kept(kind: pa.DataType, words: list[str]) -> int:
    longest = max((len(word) for word in words if word.isdigit()), default=0)
    if pa.types.is_floating(kind):
        digits = _FLOAT32_DIGITS if kind == pa.float32() else _SPREADSHEET_DIGITS
        largest = max((int(word) for word in words if word.isdigit()), default=0)
        return digits if largest > (2**24 if kind == pa.float32() else 2**53) else EXACT
    if shown := [1 + len(match[1] or "") for word in words if (match := _EXPONENT.fullmatch(word))]:
        return min(max(shown), _SPREADSHEET_DIGITS)
    tails = [word[_SPREADSHEET_DIGITS:] for word in words if word.isdigit() and len(word) > _SPREADSHEET_DIGITS]
    is_padded = longest > _SPREADSHEET_DIGITS and len("".join(tails)) > 5 and not "".join(tails).strip("0")
    return _SPREADSHEET_DIGITS if is_padded else EXACT


def _rounded(word: str, digits: int) -> str:
    is_a_number = (word.isascii() and word.isdigit()) or _EXPONENT.fullmatch(word)
    return f"{float(word.replace(',', '.')):.{digits}g}" if is_a_number else word
