"""Read dates and times that are written in some other way than ISO 8601."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.compiled import Bools, Ints
from lob_equilibrium_plugin.data.parse.values import distinct, mask, stored
from lob_equilibrium_plugin.errors import DataError

UNREAD = np.iinfo(np.int64).min
# Arrow splits off the time of day, since pandas would parse these layouts row by row, and drop the nanoseconds.
TIMESTAMP = (
    r"(?i)^(?:(?P<date>.*?\d),?(?:[T_D:;-]|\s+))??(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?\s*(?P<half>[AP]M)?\s*"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<offset_hour>\d\d):?(?P<offset_minute>\d\d)?)?$"
)
DAY_OR_MONTH_FIRST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[T ]00:00:00.*)?|(\d{4})(\d\d)(\d\d)")
MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.I)


class DateReader:
    """Reads one input's dates, remembering whether they put the day or the month first."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first

    def read(self, text: pa.Array) -> tuple[Ints, Ints, Bools]:
        """Return the timestamps, their offsets from UTC, and which have none and so are wall-clock times."""
        parts = pc.extract_regex(text, TIMESTAMP)
        field = dict(zip((each.name for each in parts.type), parts.flatten(), strict=True))
        hour, half = _digits(field["hour"]), pc.utf8_upper(field["half"])
        hour = np.where(_filled(half), hour % 12 + 12 * mask(pc.equal(half, "PM")), hour)
        seconds = hour * 3600 + _digits(field["minute"]) * 60 + _digits(field["second"])
        offsets = (_digits(field["offset_hour"]) * 3600 + _digits(field["offset_minute"]) * 60) * SECOND
        offsets = np.where(mask(pc.equal(field["sign"], "-")), -offsets, offsets)
        midnights = np.where(_filled(field["date"]), self.read_days(field["date"]), 0)
        ts = midnights + seconds * SECOND + _digits(pc.utf8_rpad(field["fraction"], 9, "0")) - offsets
        readable = mask(parts.is_valid()) & (midnights != UNREAD) & (hour <= 24)
        return np.where(readable, ts, UNREAD), offsets, ~(_filled(field["utc"]) | _filled(field["sign"]))

    def read_days(self, column: pa.Array) -> Ints:
        """Return each date's midnight, or UNREAD."""
        words, indices = distinct(column)
        self._settle_order([match for word in words if (match := DAY_OR_MONTH_FIRST.fullmatch(word))])
        return np.array([self._midnight(word.removesuffix(".0")) for word in words], np.int64)[indices]

    def _settle_order(self, dates: list[re.Match[str]]) -> None:
        """Decide once whether the day comes first. pandas would guess, and might guess differently for each date."""
        if self._day_first is not None:
            return
        if any(int(date[1]) > 12 or date[2] == "." for date in dates):  # no country puts the month first with dots
            self._day_first = True
        elif any(int(date[3]) > 12 for date in dates):
            self._day_first = False
        elif unclear := [date[0] for date in dates if int(date[1]) != int(date[3])]:
            raise DataError(f"the date {unclear[0]!r} can be read two ways. Give --day-first or --month-first.")

    def _midnight(self, word: str) -> int:
        import pandas as pd

        if (spelled := self._in_a_known_layout(word)) is None:
            return int(UNREAD)
        text, layout = spelled
        date = pd.to_datetime(text, format=layout, errors="coerce")
        return int(date.value) if 1970 <= date.year < 2200 else int(UNREAD)

    def _in_a_known_layout(self, word: str) -> tuple[str, str] | None:
        """Return a date's parts and their layout. With no layout, pandas would make up a missing day or year."""
        numbers, months = re.findall(r"\d+", word), MONTH.findall(word)
        if match := YEAR_FIRST.fullmatch(word):
            return " ".join(filter(None, match.groups())), "%Y %m %d"
        if DAY_OR_MONTH_FIRST.fullmatch(word):
            return " ".join(numbers), f"{'%d %m' if self._day_first else '%m %d'} {_year_layout(numbers[-1])}"
        if len(months) != 1 or len(numbers) != 2:
            return None
        day, year = reversed(numbers) if int(numbers[0]) > 31 else numbers
        return f"{day} {months[0]} {year}", f"%d %b {_year_layout(year)}"


def _year_layout(year: str) -> str:
    return "%y" if len(year) == 2 else "%Y"


def _filled(text: pa.Array) -> Bools:
    return mask(pc.not_equal(text, ""))


def _digits(text: pa.Array) -> Ints:
    values: Ints = stored(pc.utf8_lpad(text, 1, "0").cast(pa.int64()), np.int64)
    return values
