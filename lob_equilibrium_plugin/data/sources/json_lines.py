"""Read a recording of JSON messages, one per line, each optionally preceded by its receive time."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from lob_equilibrium_plugin.book.batch import SECOND
from lob_equilibrium_plugin.data.parse.timestamp_units import NANOSECONDS, epoch_unit
from lob_equilibrium_plugin.errors import DataError

MAX_LINE = 1 << 25  # characters
_MESSAGE = re.compile(r"""(?:[^,;|"{\t]{0,300}\t?|[\d.]{9,29}[,;|] ?)\[?\{\s*["}]""")
_DOCUMENT = re.compile(r"""\s*(\[\s*)*(\{\s*"|\[\s*["\d])""")
_RECEIPT = re.compile(r"(?<![\w.])(\d{9,19})(?:\.(\d+))?\W*$")


class Line(NamedTuple):
    received: int | None  # nanoseconds since the epoch
    message: dict[str, Any] | None  # None if the line is damaged


def is_json(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    lines = [line for line in text.splitlines()[:20] if line.strip()]
    messages = sum(bool(_MESSAGE.match(line)) for line in lines)
    has_table_rows = any("," in line and "{" not in line for line in lines[:1])
    return bool(_DOCUMENT.match(text)) or (2 * messages >= len(lines) > 0 and not has_table_rows)


def json_lines(stream: IO[bytes], head: bytes) -> Iterator[Line]:
    """Lines with no message in them, such as a recorder's comments, are skipped."""
    text = io.TextIOWrapper(stream, encoding_of(head), errors="replace")
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise DataError(f"a line is over {MAX_LINE:,} characters long. Write one message per line.")
        if (start := line.find("{")) < 0:
            continue
        try:
            message = json.loads(line[start:])
        except (ValueError, RecursionError):
            message = None
        yield Line(_receipt(line[:start]) if start else None, message)


def encoding_of(head: bytes) -> str:
    return "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _receipt(prefix: str) -> int | None:
    match = _RECEIPT.search(prefix[-60:])
    if match is None or (unit := epoch_unit(int(match[1]), int(match[1]))) is None:
        return None
    step, fraction = NANOSECONDS[unit], int((match[2] or "")[:9].ljust(9, "0"))
    return int(match[1]) * step + fraction * step // SECOND
