"""What the commands print: results on standard output, and all else on standard error."""

import ctypes
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, redirect_stdout, suppress
from typing import Any, TypeVar

import click

from nestedsp.errors import InputError
from nestedsp.report.text import Table, printable_lines
from nestedsp.watch import Watch

R = TypeVar("R")

_COLOURS = {"error": "red", "warning": "yellow", "interrupted": "yellow"}


def complain(label: str, text: str) -> None:
    colour = None if os.environ.get("NO_COLOR") else _COLOURS[label]
    line = click.style(f"{label}: " if text else label, fg=colour, bold=True)
    with suppress(OSError):
        click.echo(line + printable_lines(text), err=True)


def tell(text: str) -> None:
    with suppress(OSError):
        click.echo(printable_lines(text), err=True)


def print_json(data: Any) -> None:
    _print(json.dumps(data, allow_nan=False))


def print_tables(tables: Sequence[Table], style: str = "") -> None:
    if sys.stdout.isatty():
        from nestedsp.report import terminal

        terminal.print_tables(tables, style)
    else:
        _print("\n\n".join(table.text() for table in tables))


@contextmanager
def stray_output_to_stderr() -> Iterator[None]:
    """Standard output is for the result, but models print, and so does HiGHS when it fails."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        with suppress(OSError):
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
            if os.name == "posix":
                stack.callback(ctypes.CDLL(None).fflush, None)
        yield


def watched(phase: str, work: Callable[[], R]) -> R:
    """Does work outside a run, so that Ctrl-C ends it at once and the log shows that it goes on."""
    from nestedsp.report.progress import ProgressLog, open_screen

    watch = Watch()
    with closing(ProgressLog(open_screen())) as log:
        watch.heartbeat = log.heartbeat
        return watch.call(phase, work)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try to flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader such as `head` has all that it wants, and files may still be due.
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write: {error.strerror}", "standard output") from error
