"""Read one sheet of a workbook as CSV, so that it gets the same treatment as a sheet that was saved as CSV."""

import csv
import datetime
import io
import re
from typing import IO

from lob_equilibrium_plugin.errors import warn

_SUFFIXES, _MAGIC = (".xlsx", ".xlsm", ".xls", ".ods"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TITLES = {"book": "book|quote", "trades": "trade", "orders": "order", "fills": "fill|trade|exec"}  # by role
_MOST_EXACT = 1e15  # a spreadsheet keeps fifteen digits


def is_workbook(filename: str, head: bytes) -> bool:
    """Some brokers give a workbook's suffix to plain text."""
    return filename.lower().endswith(_SUFFIXES) and head.startswith(_MAGIC)


def sheet_as_csv(file: IO[bytes], name: str, role: str) -> bytes:
    """Take the sheet whose title suits the role, or else the first that holds anything."""
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
    sheets = [sheet for sheet in map(workbook.get_sheet_by_name, workbook.sheet_names) if sheet.height]
    suited = [sheet for sheet in sheets if re.search(_TITLES.get(role, "$^"), sheet.name, re.I)] or sheets
    if len(suited) > 1:
        others = ", ".join(repr(sheet.name) for sheet in suited[1:])
        warn(f"Only the sheet {suited[0].name!r} of {name} was read, and not {others}. Save any other as a file.")
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for sheet in suited[:1] for row in sheet.iter_rows())
    return text.getvalue().encode("utf-8-sig")


def _as_text(cell: object) -> str:
    if isinstance(cell, int | float) and abs(cell) >= _MOST_EXACT:
        return f"{cell:.14e}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if type(cell) is datetime.date:  # midnight comes as a date, even in a column of times
        return f"{cell} 00:00:00"
    return str(cell)
