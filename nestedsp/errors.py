"""Everything that nestedsp raises or warns about on purpose."""


class NestedspError(Exception):
    """Base of all errors whose message is meant for the user."""


class InputError(NestedspError, ValueError):
    """A file, model or option is wrong. The attributes hold whatever is known of the place."""

    def __init__(
        self,
        cause: str,
        file: str | None = None,
        line: int | None = None,
        text: str | None = None,
        hint: str | None = None,
    ) -> None:
        super().__init__(cause, file, line, text, hint)
        self.cause = cause
        self.file = file
        self.line = line
        self.text = text
        self.hint = hint

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        lines = [f"{place}: {self.cause}" if place else self.cause]
        if self.text:
            lines.append(f"  > {self.text}")
        if self.hint:
            lines.append(f"  {self.hint}")
        return "\n".join(lines)


class UnsupportedError(InputError):
    """The input is valid but uses something that nestedsp does not solve."""


class TooLargeError(InputError):
    """The input is past one of the size limits."""


class ModelError(InputError):
    """A Python model or data process is used wrongly."""


class CheckpointError(InputError):
    """A checkpoint cannot be opened, locked or resumed."""


class SolverError(NestedspError):
    """An LP could not be solved reliably."""


class PluginError(NestedspError):
    """A plugin failed to load, clashes with another or broke its contract."""


class ClusterError(NestedspError):
    """The Dask cluster failed, or a task failed on it."""


class NestedspWarning(UserWarning):
    """Something doubtful that did not stop the run."""
