"""scipy.stats distributions as laws, with an inverse or a list of outcomes wherever one exists."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Shape
from nestedsp.processes.alignment import conformed, ordered
from nestedsp.processes.discrete_laws import discrete_law, is_discrete
from nestedsp.processes.labels import SCALAR, Layout
from nestedsp.processes.laws import Inverted, Law, Simulated
from nestedsp.processes.mistakes import mistake
from nestedsp.processes.tables import is_pandas, table_layout


def is_scipy(law: object) -> bool:
    return hasattr(law, "rvs") or hasattr(law, "icdf")


def scipy_law(law: Any, like: Layout = SCALAR) -> Law:
    """The law of a frozen distribution, or of one in the style of `scipy.stats.Normal`.

    Parameters that are tables label it, in the order of `like` if their labels are the same.
    """
    try:
        law, layout = _lined_up(law, like)
        with np.errstate(all="ignore"):
            made = _univariate(law) if hasattr(law, "support") else _multivariate(law)
        return replace(made, axes=layout.axes) if layout.shape == made.shape else made
    except TypeError as error:
        raise mistake(
            f"the distribution cannot be used as it is ({error})",
            hint="Freeze it by giving its parameters, as in `scipy.stats.gamma(2.0)`.",
        ) from error


def _lined_up(law: Any, like: Layout) -> tuple[Any, Layout]:
    """The law frozen again with its tables in one order, which scipy would take by position."""
    args, keywords = getattr(law, "args", ()), getattr(law, "kwds", {})
    layouts = [table_layout(x) for x in (*args, *keywords.values()) if is_pandas(x)]
    if not layouts:
        return law, SCALAR
    widest = max(layouts, key=lambda own: (len(own.shape), own.labelled))
    layout = ordered(widest, like, quiet=True)[1]

    def numbers(given: Any) -> Any:
        return (
            conformed(given.to_numpy(), table_layout(given), layout)[0]
            if is_pandas(given)
            else given
        )

    return law.dist(*map(numbers, args), **{k: numbers(x) for k, x in keywords.items()}), layout


def _univariate(law: Any) -> Law:
    """Arrays of parameters give arrays of independent values."""
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    # Finding a discrete law's median can take scipy without end.
    point = np.asarray(law.support()[0] if is_discrete(law) else inverse(0.5))
    if np.isnan(point).any() or (point == np.inf).any():
        raise mistake(
            "the distribution's parameters are out of range",
            hint="A scale must be above zero. `Outcomes([value])` is a value that is certain.",
        )
    if is_discrete(law) and (own := discrete_law(law)):
        return own
    shape = np.shape(inverse(0.5))
    family = getattr(getattr(law, "dist", None), "__class__", type(law)).__name__
    if family == "norm_gen":
        # The usual case skips scipy's argument checks, which cost more than the inverse.
        mean, deviation = (np.broadcast_to(x, shape).ravel() for x in (point, law.std()))
        return Law(Inverted(partial(_normal, mean, deviation), point.size), shape)
    return Law(Inverted(partial(_quantiles, inverse, shape), math.prod(shape)), shape)


def _multivariate(law: Any) -> Law:
    family = type(law).__name__
    if family == "multivariate_normal_frozen":
        inverse = partial(_correlated, law.mean, _square_root(law.cov))
        return Law(Inverted(inverse, law.dim), (law.dim,))
    if family == "multivariate_t_frozen" and math.isfinite(law.df):
        inverse = partial(_student, law.loc, _square_root(law.shape), law.df)
        return Law(Inverted(inverse, law.dim + 1), (law.dim,))
    if family == "dirichlet_frozen":
        return Law(Inverted(partial(_dirichlet, law.alpha), len(law.alpha)), law.alpha.shape)
    shape = _rvs(law, np.random.default_rng(0), 2).shape[1:]
    return Law(Simulated(partial(_variates, law, math.prod(shape))), shape)


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root, which exists for a singular matrix too, and is the same everywhere."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _quantiles(inverse: Callable[[Floats], Floats], shape: Shape, uniforms: Floats) -> Floats:
    return np.asarray(inverse(uniforms.reshape(-1, *shape)), dtype=float).reshape(uniforms.shape)


def _normal(mean: Floats | float, deviation: Floats | float, uniforms: Floats) -> Floats:
    from scipy.special import ndtri

    return mean + deviation * ndtri(uniforms)


def _correlated(mean: Floats | float, root: Floats, uniforms: Floats) -> Floats:
    return mean + _normal(0.0, 1.0, uniforms) @ root


def _student(location: Floats, root: Floats, freedom: float, uniforms: Floats) -> Floats:
    from scipy.special import chdtri

    spread = np.sqrt(freedom / chdtri(freedom, uniforms[:, -1:]))
    return location + spread * _correlated(0.0, root, uniforms[:, :-1])


def _dirichlet(alpha: Floats, uniforms: Floats) -> Floats:
    from scipy.special import gammaincinv

    gammas = np.maximum(gammaincinv(alpha, uniforms), np.finfo(float).tiny)
    return gammas / gammas.sum(axis=1, keepdims=True)


def _variates(law: Any, width: int, rng: np.random.Generator, count: int) -> Floats:
    return _rvs(law, rng, count).reshape(count, width)


def _rvs(law: Any, rng: np.random.Generator, count: int) -> Floats:
    drawn = law.rvs(size=count, random_state=rng)
    # Some families return one array for each component, and not a row for each draw.
    return np.asarray(np.stack(drawn, axis=-1) if isinstance(drawn, tuple) else drawn, dtype=float)
