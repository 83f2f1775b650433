"""What to write in place of a function of variables that is not linear."""

DATA = "For other functions of random data use numpy's ufuncs or `derive`."

_ABSOLUTE = (
    "For |x|, add a variable `size` with `size >= x` and `size >= -x`. "
    "That is exact if the objective or a limit pushes `size` down."
)
_MAXIMUM = (
    "For max(a, b), add a variable `top` (with `lower=None`), `top >= a` and `top >= b`. "
    "That is exact if the objective or a limit pushes `top` down."
)
_MINIMUM = (
    "For min(a, b), add a variable `least` (with `lower=None`), `least <= a` and `least <= b`. "
    "That is exact if the objective or a limit pushes `least` up."
)
_SQUARE = (
    "For a cost x**2, add a variable `square` with `square >= 2 * p * x - p**2` for an array "
    "of points p. These tangents are exact at the points, and a little low between them."
)
EXTREME = f"{_MAXIMUM} For min(a, b), turn the signs round."

_BY_FUNCTION = {
    name: hint
    for names, hint in {
        "absolute fabs": _ABSOLUTE,
        "maximum fmax max amax": _MAXIMUM,
        "minimum fmin min amin": _MINIMUM,
        "clip": EXTREME,
        "square power": _SQUARE,
    }.items()
    for name in names.split()
}


def linear_form(function: str) -> str | None:
    """The hint for a numpy function that was given a variable, if it has a linear form."""
    return _BY_FUNCTION.get(function)
