"""Results as titled tables, which print as text and display as HTML in a notebook."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from typing import Any, Literal

Cell = str | int | float | None

_NO_WRAPPING = 100_000  # characters
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_HTML = """
{%- macro line(tag, cells) -%}
<tr>{% for cell in cells -%}
<{{ tag }} style=text-align:{{ alignments[loop.index0] }}>{{ cell }}</{{ tag }}>
{%- endfor %}</tr>
{%- endmacro -%}
<table><caption>{{ table.title }}</caption>
{%- if table.header | select | first %}{{ line("th", table.header) }}{% endif %}
{%- for row in table.cells %}{{ line("td", row) }}{% endfor -%}
</table>"""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    exact: Sequence[str] = ()  # the columns of prices, which need all their digits

    @property
    def cells(self) -> list[list[str]]:
        exact = [name in self.exact for name in self.header]
        return [[show(cell, exact[i]) for i, cell in enumerate(row)] for row in self.rows]

    @property
    def alignments(self) -> list[Literal["left", "right"]]:
        """A column that holds numbers aligns to the right."""
        numeric = (any(isinstance(row[i], int | float) for row in self.rows) for i in range(len(self.header)))
        return ["right" if holds_numbers else "left" for holds_numbers in numeric]

    def __str__(self) -> str:
        from rich import console, table, text

        grid = table.Table(box=None, padding=(0, 0, 0, 2), show_header=any(self.header))
        for name, side in zip(self.header, self.alignments, strict=True):
            grid.add_column(text.Text(printable(name)), justify=side)
        for row in self.cells:
            grid.add_row(*map(text.Text, row))  # as Text, a user's brackets are not read as markup
        page = io.StringIO()
        console.Console(file=page, width=_NO_WRAPPING, color_system=None, force_jupyter=False).print(grid)
        return "\n".join([printable(self.title), *(line.rstrip() for line in page.getvalue().splitlines())])

    def _repr_html_(self) -> str:
        return str(_html_template().render(table=self, alignments=self.alignments))


class Summary(str):
    """Some tables, then notes and warnings: plain text, which a notebook displays as HTML."""

    tables: Sequence[Table]
    notes: Sequence[str]

    def __new__(cls, tables: Sequence[Table], notes: Sequence[str] = ()) -> "Summary":
        wrapped = "\n".join(textwrap.fill(printable(note), 100, subsequent_indent="  ") for note in notes)
        summary = super().__new__(cls, "\n\n".join(filter(None, [*map(str, tables), wrapped])))
        summary.tables, summary.notes = tables, notes
        return summary

    def __getnewargs__(self) -> tuple[Sequence[Table], Sequence[str]]:  # type: ignore[override]
        return self.tables, self.notes

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return "".join(table._repr_html_() for table in self.tables) + notes


def show(cell: Cell, exact: bool = False) -> str:
    """Write a number with about four digits, and no exponent where people would not use one."""
    if isinstance(cell, str):
        return printable(cell)
    if cell is None or math.isnan(cell):
        return "-"
    if exact:
        return f"{cell:.9g}"
    if isinstance(cell, int) or 1000 <= abs(cell) < 1e12:
        return f"{cell:,.0f}"
    if 1e-7 <= abs(cell) < 1e-4:
        return f"{cell:.8f}".rstrip("0")
    return f"{cell + 0.0:.4g}"


def printable(text: str) -> str:
    """Write control characters as escapes, so that a user's text cannot recolour or rewrite a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def with_interval(row: dict[str, Any], column: str) -> Cell:
    """Show one of a row's figures, with the interval in its `_low` and `_high` columns if it has those."""
    value = row[column]
    if f"{column}_low" not in row or value is None:
        return value if not isinstance(value, float) or abs(value) >= 1000 else float(f"{value:.3g}")
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return f"{_short(value)} (too few to tell)" if low is None else f"{_short(value)} ({_short(low)} to {_short(high)})"


def _short(value: float) -> str:
    return show(value if abs(value) >= 1000 else float(f"{round(value, 9):.3g}"))


@cache
def _html_template() -> Any:
    import jinja2

    return jinja2.Template(_HTML, autoescape=True)
