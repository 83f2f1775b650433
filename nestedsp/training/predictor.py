"""What in a history predicts the future, found by regression, and clusters of like predictions."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints, coarse, distinct_rows

_MOST_FEATURES = 8
"""No lattice of a size that can be trained resolves more directions."""
_SIGNIFICANCE = 4.0
"""Standard errors by which a direction must predict paths that it was not fitted to."""
_PATHS_PER_REGRESSOR = 8


@dataclass(frozen=True, eq=False)
class Predictor:
    """Gives a stage's *features* from its data and the features of the stage before.

    So they can remember any length of history, as the state of a Kalman filter does.
    """

    columns: Ints
    """Those that it uses of the features before, the data and the LP's values, side by side."""
    middle: Floats
    spread: Floats
    weights: Floats
    """On the standardised columns, then on their sizes, which can foretell volatility."""
    centres: Floats
    """Of the nodes."""

    def features(self, memory: Floats, data: Floats, values: Floats) -> Floats:
        table = np.hstack([memory, data, values])[:, self.columns]
        return _regressors(table, self.middle, self.spread) @ self.weights

    def locate(self, memory: Floats, data: Floats, values: Floats) -> tuple[Ints, Floats]:
        features = self.features(memory, data, values)
        return nearest_centre(features, self.centres), features


def fit(table: Floats, allowed: Ints, targets: Floats) -> Predictor:
    """The directions in which the `allowed` columns foretell the targets, by how much they do."""
    usable = np.isfinite(table).all(axis=0) & (table != table[0]).any(axis=0)
    columns = allowed[usable[allowed]]
    middle, spread = table[:, columns].mean(axis=0), table[:, columns].std(axis=0)
    regressors, targets = _regressors(table[:, columns], middle, spread), targets - targets.mean(0)
    # The sizes cost precision, so they come in only if they predict better.
    plain = regressors * (np.arange(regressors.shape[1]) < len(columns))
    chosen = min(plain, regressors, key=lambda some: _held_out_error(some, targets))
    half = len(table) // 2
    slopes = _regress(chosen[:half], targets[:half])
    directions = _directions(chosen[:half] @ slopes)
    guess, truth = chosen[half:] @ slopes @ directions, targets[half:] @ directions
    products = (guess - guess.mean(axis=0)) * (truth - truth.mean(axis=0))
    count = np.count_nonzero(
        products.sum(axis=0) > _SIGNIFICANCE * np.sqrt((products**2).sum(axis=0)) + 1e-300
    )
    slopes = _regress(chosen, targets)
    weights = slopes @ _directions(chosen @ slopes)[:, :count]
    return Predictor(columns, middle, spread, weights, np.zeros((1, weights.shape[1])))


def clusters(features: Floats, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` centres, by k-means."""
    from scipy.cluster.vq import kmeans

    distinct = features[distinct_rows(coarse(features))[0]]
    if len(distinct) <= count:
        return distinct
    # Rare histories are often the costly ones, so centres start spread out.
    first, distance = [], np.full(len(distinct), 1e30)
    for _ in range(count):
        first.append(distinct[rng.choice(len(distinct), p=distance / distance.sum())])
        distance = np.minimum(distance, ((distinct - first[-1]) ** 2).sum(axis=1))
    unit = features.std()
    return np.asarray(kmeans(features / unit, np.array(first) / unit, thresh=1e-4)[0] * unit)


def nearest_centre(features: Floats, centres: Floats) -> Ints:
    return ((centres**2).sum(axis=1) - 2 * features @ centres.T).argmin(axis=1)


def _regressors(table: Floats, middle: Floats, spread: Floats) -> Floats:
    standard = np.nan_to_num((table - middle) / spread, posinf=1e6, neginf=-1e6)
    return np.hstack([standard, np.abs(standard)])


def _regress(regressors: Floats, targets: Floats) -> Floats:
    """Least squares on as many principal components as the paths can support."""
    left, sizes, right = np.linalg.svd(regressors - regressors.mean(axis=0), full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-6 * sizes.max(initial=0.0))
    kept = slice(min(int(rank), max(len(targets) // _PATHS_PER_REGRESSOR, 1)))
    return np.asarray((right[kept].T / sizes[kept]) @ (left[:, kept].T @ targets))


def _held_out_error(regressors: Floats, targets: Floats) -> float:
    half = len(targets) // 2
    guess = regressors[half:] @ _regress(regressors[:half], targets[:half])
    return float((targets[half:] - guess).var(axis=0).sum())


def _directions(predictions: Floats) -> Floats:
    _, sizes, right = np.linalg.svd(predictions - predictions.mean(axis=0), full_matrices=False)
    return np.asarray(right[sizes > 1e-3 * sizes.max(initial=0.0)][:_MOST_FEATURES].T)
