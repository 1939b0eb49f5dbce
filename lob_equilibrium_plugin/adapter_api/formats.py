"""For a reader of a data format: what it yields, and the parsers of columns and stamps."""

from lob_equilibrium_plugin.book.batch import DAY
from lob_equilibrium_plugin.book.rebuild.events import ACTIONS
from lob_equilibrium_plugin.compiled import Bools, Floats, Ints
from lob_equilibrium_plugin.data.adapter import Batch, Kind, UnknownFormatError
from lob_equilibrium_plugin.data.parse.column_names import (
    CANONICAL_LEVEL,
    MAX_LEVELS,
    find_columns,
    plain_name,
    require,
)
from lob_equilibrium_plugin.data.parse.timestamps import NO_TIME, Clock
from lob_equilibrium_plugin.data.parse.values import (
    CellError,
    batch_of,
    distinct,
    flat,
    mask,
    parse_flags,
    parse_numbers,
    parse_words,
    renamed,
    stored,
    words,
)
from lob_equilibrium_plugin.data.sources.source import BATCH_ROWS

__all__ = [
    "ACTIONS",
    "BATCH_ROWS",
    "CANONICAL_LEVEL",
    "DAY",
    "MAX_LEVELS",
    "NO_TIME",
    "Batch",
    "Bools",
    "CellError",
    "Clock",
    "Floats",
    "Ints",
    "Kind",
    "UnknownFormatError",
    "batch_of",
    "distinct",
    "find_columns",
    "flat",
    "mask",
    "parse_flags",
    "parse_numbers",
    "parse_words",
    "plain_name",
    "renamed",
    "require",
    "stored",
    "words",
]
