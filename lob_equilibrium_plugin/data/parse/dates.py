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
STAMP = (
    r"(?i)^(?:(?P<date>.*?\d),?(?:[T_D:-]|\s+))??(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?\s*(?P<half>[AP]M)?\s*"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<offset_hour>\d\d):?(?P<offset_minute>\d\d)?)?$"
)
DAY_OR_MONTH_FIRST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[T ]00:00:00.*)?|(\d{4})(\d\d)(\d\d)")
NAMED_MONTH = re.compile(r"(?=.*[a-z]{3})\D*\d+\D+\d+\D*", re.I)  # a parser would make up a missing day or year


class DateReader:
    """Reads one input's dates, remembering whether they put the day or the month first."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first

    def read(self, text: pa.Array) -> tuple[Ints, Ints, Bools]:
        """Return the stamps, their offsets from UTC, and which have none and so are wall-clock times."""
        parts = pc.extract_regex(text, STAMP)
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
        return np.array([self._midnight(word) for word in words], np.int64)[indices]

    def _settle_order(self, dates: list[re.Match[str]]) -> None:
        """Left to itself, pandas would guess, and might guess otherwise for the next date."""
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

        if match := YEAR_FIRST.fullmatch(word):
            text, layout = " ".join(filter(None, match.groups())), "%Y %m %d"
        elif match := DAY_OR_MONTH_FIRST.fullmatch(word):
            first, _, second, year = match.groups()
            day_and_month = "%d %m" if self._day_first else "%m %d"
            text, layout = f"{first} {second} {year}", f"{day_and_month} {'%Y' if len(year) == 4 else '%y'}"
        elif NAMED_MONTH.fullmatch(word):
            text, layout = word, "mixed"
        else:
            return int(UNREAD)
        date = pd.to_datetime(text, format=layout, errors="coerce")
        return int(date.value) if 1970 <= date.year < 2200 and date == date.normalize() else int(UNREAD)


def _filled(text: pa.Array) -> Bools:
    return mask(pc.not_equal(text, ""))


def _digits(text: pa.Array) -> Ints:
    values: Ints = stored(pc.utf8_lpad(text, 1, "0").cast(pa.int64()), np.int64)
    return values
