"""Numbers and users' names as text that is safe to show."""

import math
from dataclasses import dataclass
from decimal import Decimal

from nestedsp.wording import format_count

PLAIN_POWERS = (-7, 15)
"""Only numbers beyond these powers of ten get an exponent: they would be mostly zeros or noise."""


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a name cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in text
    )


def printable_lines(text: str) -> str:
    return "\n".join(printable(line.expandtabs(4)) for line in text.split("\n"))


def number(value: float | None, digits: int = 10) -> str:
    """Plain decimals, with `digits` significant ones or all that stand before the point."""
    if value is None or math.isnan(value):
        return "-"
    rounded = f"{value + 0.0:.{digits}g}"
    if "e" not in rounded or not 10.0 ** PLAIN_POWERS[0] <= abs(value) < 10.0 ** PLAIN_POWERS[1]:
        return rounded
    return f"{value:.0f}" if abs(value) > 1 else f"{Decimal(rounded):f}"


def percent(fraction: float | None) -> str:
    return (
        f"{fraction:.2%}" if fraction is not None and math.isfinite(fraction) else number(fraction)
    )


def gap(value: float) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{value:.1e}" if value > 0 else "0"


def count(value: int | None) -> str:
    return "infinite" if value is None else format_count(value)


def duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


@dataclass(frozen=True)
class Table:
    """Cells of text. Without a header, each row is a label and its value."""

    title: str
    rows: list[tuple[str, ...]]
    header: tuple[str, ...] = ()
    text_columns: int = 1
    """How many columns hold words; the rest hold numbers, which align to the right."""
    note: str = ""

    def is_numeric(self, column: int) -> bool:
        return bool(self.header) and column >= self.text_columns

    def cells(self) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in self.rows]

    def text(self) -> str:
        rows = [list(self.header), *self.cells()] if self.header and self.rows else self.cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [printable(self.title)]
        for row in rows:
            padded = [
                cell.rjust(width) if self.is_numeric(column) else cell.ljust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ]
            lines.append(("  " + "  ".join(padded)).rstrip())
        lines += [f"  {line}" for line in printable_lines(self.note).splitlines()]
        return "\n".join(lines)

    def html(self) -> str:
        from html import escape

        def row(cells: list[str], tag: str) -> str:
            sides = ["right" if self.is_numeric(column) else "left" for column in range(len(cells))]
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=True)
                )
            )

        title = escape(printable(self.title))
        caption = f'<caption style="text-align:left;font-weight:bold">{title}</caption>'
        head = f"<thead>{row(list(self.header), 'th')}</thead>" if self.header else ""
        body = "".join(row(cells, "td") for cells in self.cells())
        note = f"<p>{escape(printable_lines(self.note))}</p>" if self.note else ""
        # The classes keep a notebook from reading names with dollar signs as mathematics.
        opening = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}{caption}{head}<tbody>{body}</tbody></table>{note}"
