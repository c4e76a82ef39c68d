"""Results in rows and columns, as aligned text or as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

from batskit._base.errors import plain


@dataclass(frozen=True)
class Table:
    """Aligned to the right, but for the columns in `left`. No cell is ever read as markup."""

    rows: Sequence[Sequence[object]]
    left: Sequence[int] = ()
    has_heading: bool = True

    def __str__(self) -> str:
        cells = [[plain(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = []
        for row in cells:
            padded = [
                cell.ljust(widths[column]) if column in self.left else cell.rjust(widths[column])
                for column, cell in enumerate(row)
            ]
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        lines = []
        for index, row in enumerate(self.rows):
            tag = "th" if self.has_heading and index == 0 else "td"
            cells = (
                f'<{tag} style="text-align: {"left" if column in self.left else "right"}">'
                f"{html.escape(plain(cell))}</{tag}>"
                for column, cell in enumerate(row)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        # The classes keep a notebook from setting what lies between dollar signs as mathematics.
        return "\n".join(['<table class="tex2jax_ignore mathjax_ignore">', *lines, "</table>"])


def prose(rows: Sequence[Sequence[object]]) -> Table:
    """Lines of words, each of which may have a name before it."""
    return Table(rows, left=(0, 1), has_heading=False)


def facts(**values: object) -> Table:
    """Those of the values that there are, each after its name."""
    return prose([(name.replace("_", " ").capitalize(), v) for name, v in values.items() if v])


def as_text(tables: Sequence[Table]) -> str:
    return "\n\n".join(map(str, tables))


def as_html(tables: Sequence[Table]) -> str:
    return "\n".join(table.html() for table in tables)
