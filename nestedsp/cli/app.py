"""The group of commands, and how each way of ending becomes an exit status."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from nestedsp.cli import inspecting, policy, running
from nestedsp.cli.output import complain
from nestedsp.errors import InputError, NestedspError, NestedspWarning
from nestedsp.stopping import has_stragglers
from nestedsp.version import __version__

_EPILOG = """Exit status: 0 done; 1 infeasible, unbounded or stopped by a limit; 2 bad input
or usage; 3 solver, plugin or cluster failure; 130 interrupted."""


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[*running.COMMANDS, *policy.COMMANDS, *inspecting.COMMANDS],
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="nestedsp %(version)s")
def commands() -> None:
    """Solve multistage stochastic linear programs."""


def run(arguments: Sequence[str]) -> int:
    """Run a command line as all that this process does, and give its exit status."""
    _take_over_process()
    status = dispatch(arguments)
    if has_stragglers():
        # Python's own exit would take the interpreter apart under a running LP solver.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    return status


def dispatch(arguments: Sequence[str]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", NestedspWarning)
        warnings.showwarning = _show_warning
        try:
            return commands.main(list(arguments), "nestedsp", standalone_mode=False) or 0
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except click.Abort:
            complain("interrupted", "")
            return 130
        except InputError as error:
            complain("error", str(error))
            return 2
        except NestedspError as error:
            complain("error", str(error))
            return 3
        except MemoryError:
            complain("error", "out of memory. `nestedsp train` and `nestedsp sample` need less.")
            return 3
        except Exception:
            # Python's own status for this, 1, would read as "infeasible".
            sys.excepthook(*sys.exc_info())
            complain("error", "this is a fault in nestedsp; please report it with the text above")
            return 3


def _take_over_process() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGUSR1"):
        # A request to save must not kill a run that has nothing to save yet.
        signal.signal(signal.SIGUSR1, lambda number, frame: None)
    if sys.stdout is None or sys.stderr is None:
        nowhere = open(os.devnull, "w")  # noqa: SIM115
        sys.stdout, sys.stderr = sys.stdout or nowhere, sys.stderr or nowhere
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A count of scenarios may have thousands of digits.
    sys.set_int_max_str_digits(0)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    complain("warning", str(message))
