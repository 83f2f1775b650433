"""Multivariate normal vectors, as BLOCKS MVNORMAL and DISTRIB MVNORMAL give them."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.formats.smps.stoch.factors import Factors
from nestedsp.processes.distributions import Continuous

STANDARD_NORMAL = Continuous("normal", 0.0, 1.0)


class NormalVector:
    """Components with their means and variances, then a CV or CR line and the pairs under it."""

    def __init__(self, factors: Factors) -> None:
        self._factors, self._records = factors, factors.records
        self.line = factors.records.line
        self.aliases: dict[str, int] = {}
        self.means: list[float] = []
        self._variances: list[float] = []
        self._covariances: dict[tuple[int, int], float] = {}
        self._code = ""

    def add_component(self, alias: str | None, mean: str, variance: str) -> None:
        records = self._records
        if alias in self.aliases:
            raise records.error(f"duplicate component {alias!r}", "Give each its own name.")
        if alias is not None:
            self.aliases[alias] = len(self.means)
        self.means.append(records.number(mean))
        self._variances.append(records.number(variance))
        if self._variances[-1] < 0:
            raise records.error(f"the variance {variance} is negative")

    def takes(self, fields: list[str]) -> bool:
        """Reads the line if it is about covariances, and says whether it was."""
        if len(fields) == 1 and fields[0].upper() in ("CV", "CR"):
            self._code = fields[0].upper()
        elif self._code:
            self._add_pair(fields)
        return bool(self._code)

    def _add_pair(self, fields: list[str]) -> None:
        records = self._records
        if len(fields) != 3:
            raise records.misshapen(fields, "component component value")
        for alias in fields[:2]:
            if alias not in self.aliases:
                raise records.unknown("component", alias, self.aliases)
        i, j = sorted(self.aliases[alias] for alias in fields[:2])
        value = records.number(fields[2])
        if i == j:
            raise records.error("a variance belongs on the component's own line")
        if self._code == "CR":
            if abs(value) > 1:
                raise records.error(f"the correlation {fields[2]} is not between -1 and 1")
            value *= (self._variances[i] * self._variances[j]) ** 0.5
        if self._covariances.setdefault((i, j), value) != value:
            raise records.error(f"duplicate value for {fields[0]!r} and {fields[1]!r}", "Keep one.")

    def loadings(self) -> Floats:
        """Row k is what the k-th of some independent standard normals adds to each component."""
        self._factors.reserve(len(self.means) ** 2, self.line)
        deviation = np.sqrt(self._variances)
        # Correlations, so that the test for definiteness does not depend on units.
        scale = np.where(deviation > 0, deviation, 1.0)
        correlation = np.diag((deviation > 0).astype(float))
        for (i, j), value in self._covariances.items():
            correlation[i, j] = correlation[j, i] = (
                np.clip(value, -2 * scale[i] * scale[j], 2 * scale[i] * scale[j])
                / scale[i]
                / scale[j]
            )
        try:
            return np.linalg.cholesky(correlation).T * deviation
        except np.linalg.LinAlgError:
            spectrum, basis = np.linalg.eigh(correlation)
        if spectrum[0] < -1e-6:
            cause = "the covariance matrix is not positive semidefinite"
            raise self._records.error(cause, "Check the values under CV or CR.", line=self.line)
        return (basis * np.sqrt(np.maximum(spectrum, 0))).T * deviation
