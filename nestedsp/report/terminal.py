"""The log and the tables on a real terminal. No text is ever read as markup."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from nestedsp.report.text import Table, printable, printable_lines

if TYPE_CHECKING:
    from rich.live import Live

_QUIET_SECONDS = 0.5
"""A run that is over by then shows no live line."""


class TerminalScreen:
    """Lines on standard error, with a live one below them."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, soft_wrap=True)
        self.redraws = self._console.is_interactive
        self._started = time.monotonic()
        self._live: Live | None = None

    def line(self, line: str, style: str = "") -> None:
        if self._live is not None:
            self._live.update("")
        self._console.print(Text(line, style))

    def status(self, line: str, fraction: float | None = None) -> None:
        if time.monotonic() - self._started < _QUIET_SECONDS:
            return
        from rich.live import Live
        from rich.progress_bar import ProgressBar

        if self._live is None:
            self._live = Live(console=self._console, transient=True, redirect_stdout=False)
            self._live.start()
        grid = Grid.grid(padding=(0, 2))
        bar = [] if fraction is None else [ProgressBar(1.0, fraction, width=30)]
        grid.add_row(*bar, Text(line, "dim", no_wrap=True))
        self._live.update(grid)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


def print_tables(tables: Sequence[Table], style: str) -> None:
    """Prints on standard output, with the first title in `style`."""
    console = Console()
    for index, table in enumerate(tables):
        console.print()
        console.print(Text(printable(table.title), f"bold {style if index == 0 else ''}"))
        if table.rows:
            console.print(Padding(_grid(table), (0, 0, 0, 2), expand=False))
        if table.note:
            console.print(Padding(Text(printable_lines(table.note)), (0, 0, 0, 2), expand=False))


def _grid(table: Table) -> Grid:
    grid = Grid(
        box=box.SIMPLE_HEAD if table.header else None,
        show_header=bool(table.header),
        show_edge=False,
        pad_edge=False,
        collapse_padding=bool(table.header),
        header_style="dim",
        border_style="dim",
    )
    for column, label in enumerate(table.header or ("", "")):
        grid.add_column(
            Text(label),
            justify="right" if table.is_numeric(column) else "left",
            style="dim" if not table.header and column == 0 else "",
            overflow="fold",
        )
    for row in table.cells():
        grid.add_row(*map(Text, row))
    return grid
