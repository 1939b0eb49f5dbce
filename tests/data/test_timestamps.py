import numpy as np
import pandas as pd
import pytest

from data.samples import OPEN, assert_same, make_book, make_trades, scanned, timestamps
from lob_equilibrium_plugin.errors import DataError

BOOK = make_book(depth=1)
NS = timestamps(BOOK)
LOCAL = BOOK.ts.dt.tz_convert("America/New_York")
SINCE_MIDNIGHT = NS - pd.Timestamp("2024-03-15", tz="America/New_York").value
NEW_YORK = {"timezone": "America/New_York"}
THAT_DAY = NEW_YORK | {"date": "2024-03-15"}


@pytest.mark.parametrize("in_csv", [False, True])
@pytest.mark.parametrize(
    ("ts", "options"),
    [
        (NS, {}),
        (NS // 10**3, {}),
        (NS // 10**6, {}),
        (NS // 10**6 / 1000, {}),
        (NS.astype("u8"), {}),
        (LOCAL, {}),
        (BOOK.ts.dt.as_unit("ms"), {}),
        (LOCAL.dt.tz_localize(None), NEW_YORK),
        (BOOK.ts.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), {}),
        (BOOK.ts.dt.strftime("%Y-%m-%d %H:%M:%S.%f UTC"), NEW_YORK),
        (BOOK.ts.dt.strftime("%Y%m%d-%H:%M:%S.%f"), {}),
        (BOOK.ts.dt.strftime("%Y.%m.%dD%H:%M:%S.%f"), {}),
        (BOOK.ts.dt.strftime("%d.%m.%Y %H:%M:%S,%f"), {}),
        (BOOK.ts.dt.strftime("%m/%d/%y %I:%M:%S.%f %p"), {}),
        (BOOK.ts.dt.strftime("%d-%b-%Y %H:%M:%S.%f"), {}),
        (LOCAL.dt.strftime("%b %d, %Y %H:%M:%S.%f %z"), {}),
        (LOCAL.dt.strftime("%Y%m%d;%H%M%S.%f"), NEW_YORK),
        (LOCAL.dt.strftime("%Y%m%d %H:%M:%S.%f US/Eastern"), {"timezone": "Asia/Tokyo"}),
        (LOCAL.dt.strftime("%m/%d/%Y %H:%M:%S.%f %Z"), {}),
        (BOOK.ts.dt.tz_convert("Asia/Kolkata").dt.strftime("%F %T.%f IST"), {"timezone": "Asia/Kolkata"}),
        (LOCAL.dt.strftime("%H:%M:%S.%f"), THAT_DAY),
        (LOCAL.dt.time, THAT_DAY),
        (SINCE_MIDNIGHT / 1e9, THAT_DAY),
        (SINCE_MIDNIGHT // 10**6, THAT_DAY | {"time_unit": "ms"}),
        (25569 + NS / 86400e9, {"time_unit": "excel"}),
    ],
)
def test_every_way_to_write_a_timestamp_gives_the_same_instant(ts, options, in_csv, tmp_path):
    book = BOOK.assign(ts=ts)
    if in_csv:
        book.to_csv(book := tmp_path / "book.csv", index=False)
    assert scanned(book, **options).ts.tolist() == NS.tolist()


def test_decimal_seconds_in_text_keep_their_nanoseconds():
    book = BOOK.assign(ts=[f"{ts // 10**9}.{ts % 10**9 + 7:09}" for ts in NS])
    assert scanned(book).ts.tolist() == (NS + 7).tolist()


def test_a_date_column_goes_with_a_time_column():
    book = BOOK.drop(columns="ts").assign(Date=20240315, Time=LOCAL.dt.strftime("%H:%M:%S.%f"))
    assert scanned(book, **NEW_YORK).ts.tolist() == NS.tolist()


def test_times_of_day_without_a_date_work_and_say_so():
    found = scanned(BOOK.assign(ts=LOCAL.dt.strftime("%H:%M:%S.%f")))
    assert found.ts.tolist() == SINCE_MIDNIGHT.tolist()
    assert "--date" in found.notes


def test_several_days_of_times_take_their_dates_from_the_file_names(tmp_path):
    for day in (15, 18):
        BOOK.assign(ts=BOOK.ts.dt.time).to_csv(tmp_path / f"book_202403{day}.csv", index=False)
    assert scanned(tmp_path).ts.tolist() == [*NS, *(NS + 3 * 86400 * 10**9)]


@pytest.mark.parametrize("start", ["2024-03-10 00:30", "2024-11-03 00:30"])
@pytest.mark.parametrize("with_offsets", [False, True])
def test_local_timestamps_run_on_through_a_clock_change(start, with_offsets):
    book = make_book(240, step="1min", start=pd.Timestamp(start, tz="America/New_York"))
    text = book.ts.dt.strftime("%Y-%m-%d %H:%M:%S" + "%z" * with_offsets)
    assert scanned(book.assign(ts=text), **NEW_YORK).ts.tolist() == timestamps(book).tolist()


def test_bare_timestamps_take_the_zone_of_the_other_input():
    book = BOOK.assign(ts=LOCAL)
    trades = make_trades(book)
    expected = scanned(book, trades)
    assert_same(scanned(book, trades.assign(ts=trades.ts.dt.tz_localize(None))), expected)
    assert_same(scanned(book.assign(ts=LOCAL.dt.tz_localize(None)), trades), expected)


def test_a_date_that_reads_two_ways_needs_an_option():
    book = make_book(start=OPEN.replace(month=2, day=1))
    text = book.assign(ts=book.ts.dt.strftime("%d/%m/%Y %H:%M:%S.%f"))
    with pytest.raises(DataError, match=r"'01/02/2024' can be read two ways.*--day-first"):
        scanned(text)
    assert scanned(text, day_first=True).ts.tolist() == timestamps(book).tolist()


@pytest.mark.parametrize(
    ("ts", "message"),
    [
        (SINCE_MIDNIGHT // 10**6, "--time-unit"),
        (25569 + NS / 86400e9, "--time-unit"),
        (LOCAL.dt.strftime("%F %T.%f CST"), "'CST' could be one of several. Give --timezone"),
        ("1.71051E+18", "rounded by a spreadsheet"),
        (np.where(BOOK.index == 6, "noon", BOOK.ts.astype(str)), "column 'ts', row 7, 'noon' is not a time"),
    ],
)
def test_unclear_timestamps_are_refused_with_the_fix(ts, message):
    with pytest.raises(DataError, match=message):
        scanned(BOOK.assign(ts=ts))


@pytest.mark.parametrize("as_text", [False, True])
def test_rows_with_an_impossible_timestamp_are_counted(as_text):
    ts = NS.astype("u8")
    ts[[3, 9]] = 2**64 - 1, 2**63 - 1
    found = scanned(BOOK.assign(ts=ts.astype(str) if as_text else ts))
    assert found.ts.tolist() == np.delete(NS, [3, 9]).tolist()
    assert found.left_out == {"no time": (2, 0.0)}


@pytest.mark.parametrize(
    "date",
    [
        "15MAR2024",
        "March 15th, 2024",
        "Fri, 15 Mar 2024",
        "15-Mar-24",
        "2024-Mar-15",
        "2024/3/15",
        "2024Mar15",
        "Mar 15,2024",
        "15_Mar_2024",
        "15 mars 2024",
    ],
)
def test_a_date_may_name_its_month(date):
    book = BOOK.drop(columns="ts").assign(Date=date, Time=LOCAL.dt.strftime("%H:%M:%S.%f"))
    assert scanned(book, **NEW_YORK).ts.tolist() == NS.tolist()


@pytest.mark.parametrize("date", ["March 2024", "today", "15 Mar", "31 Feb 2024", "03/15/2024", "day 3 of 2024"])
def test_no_part_of_a_date_is_made_up(date):
    book = BOOK.drop(columns="ts").assign(Date=date, Time=LOCAL.dt.strftime("%H:%M:%S.%f"))
    with pytest.raises(DataError, match="is not a date"):
        scanned(book, day_first=True)
