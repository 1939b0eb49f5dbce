"""Results as titled tables, which print as text and display as HTML in a notebook."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

Cell = str | int | float | None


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
    def numeric(self) -> list[bool]:
        """Whether each column holds numbers, and so aligns to the right."""
        return [any(isinstance(row[i], int | float) for row in self.rows) for i in range(len(self.header))]

    def __str__(self) -> str:
        lines = [list(self.header), *self.cells] if any(self.header) else self.cells
        widths, numeric = [max(map(len, column)) for column in zip(*lines, strict=True)], self.numeric
        padded = [
            [cell.rjust(widths[i]) if numeric[i] else cell.ljust(widths[i]) for i, cell in enumerate(line)]
            for line in lines
        ]
        return "\n".join([self.title, *(f"  {'  '.join(line)}".rstrip() for line in padded)])

    def _repr_html_(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self.numeric]

        def line(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            return (
                f"<tr>{''.join(f'<{tag} style=text-align:{side}>{escape(cell)}</{tag}>' for side, cell in pairs)}</tr>"
            )

        head = line("th", self.header) if any(self.header) else ""
        body = "".join(line("td", row) for row in self.cells)
        return f"<table><caption>{escape(self.title)}</caption>{head}{body}</table>"


class Summary(str):
    """Some tables, then notes and warnings: plain text, which a notebook displays as HTML."""

    tables: Sequence[Table]
    notes: Sequence[str]

    def __new__(cls, tables: Sequence[Table], notes: Sequence[str] = ()) -> "Summary":
        wrapped = "\n".join(textwrap.fill(note, 100, subsequent_indent="  ") for note in notes)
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
        return cell
    if cell is None or math.isnan(cell):
        return "-"
    if exact:
        return f"{cell:.9g}"
    if isinstance(cell, int) or 1000 <= abs(cell) < 1e12:
        return f"{cell:,.0f}"
    if 1e-7 <= abs(cell) < 1e-4:
        return f"{cell:.8f}".rstrip("0")
    return f"{cell + 0.0:.4g}"
