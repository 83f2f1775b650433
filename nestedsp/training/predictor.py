"""What in a history predicts the future, found by regression, and clusters of like predictions."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints, coarse, distinct_rows

_MOST_FEATURES = 8
"""No lattice of a size that can be trained resolves more directions."""
_MOST_REGRESSORS = 24
_SIGNIFICANCE = 3.7
"""In standard errors. Chance passes it once in about 5,000 slopes."""
_FAINT = 0.02
"""Of the strongest direction. No cluster would be spent on a weaker one."""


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
    recipe, slopes = _significant(regressors - regressors.mean(axis=0), targets)
    _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
    kept = directions[sizes > _FAINT * sizes.max(initial=0.0)][:_MOST_FEATURES]
    weights = recipe @ slopes @ kept.T
    return Predictor(columns, middle, spread, weights, np.zeros((1, weights.shape[1])))


def clusters(features: Floats, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` centres, by k-means."""
    from scipy.cluster.vq import kmeans

    distinct = features[distinct_rows(coarse(features))[0]]
    if len(distinct) <= count:
        return distinct
    if count == 1:
        return np.asarray(features.mean(axis=0, keepdims=True))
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


def _significant(regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Forward selection: orthonormal mixes of the regressors, and each's slopes on the targets.

    A slope that chance could explain is zero, so that noise in many targets makes no feature.
    """
    left, mixes = regressors.copy(), np.eye(regressors.shape[1])
    recipe, slopes = np.zeros((len(mixes), 0)), np.zeros((0, targets.shape[1]))
    for _ in range(min(len(mixes), _MOST_REGRESSORS)):
        norms = np.linalg.norm(left, axis=0)
        unit = left / np.where(norms > 1e-6 * np.sqrt(len(left)), norms, np.inf)
        found = unit.T @ targets
        found *= found**2 > _SIGNIFICANCE**2 * ((unit**2).T @ targets**2)
        if not found.any():
            break
        best = int((found**2).sum(axis=1).argmax())
        chosen, mix = unit[:, best], mixes[:, best] / norms[best]
        recipe, slopes = np.column_stack([recipe, mix]), np.vstack([slopes, found[best]])
        targets, overlap = targets - np.outer(chosen, chosen @ targets), chosen @ left
        left, mixes = left - np.outer(chosen, overlap), mixes - np.outer(mix, overlap)
    return recipe, slopes
