"""What nestedsp needs from a risk measure."""

from typing import Protocol

from nestedsp.arrays import Floats


class RiskMeasure(Protocol):
    """Values a node's children, by giving them weights in place of their probabilities.

    The measure must be convex and remember nothing. Its value is the greatest of
    `weights·costs - penalty` over all the weights that it ever gives with those probabilities.

    A coherent measure has no penalty. Any other also has `penalty(weights, probabilities)`, which
    gives a number for each row.
    """

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """The weights at which the measure takes its value.

        All three have a row a node and a column a child. Costs are in the objective's units, and
        larger is worse: a profit comes negated. A row of weights adds up to 1, is never negative,
        and is 0 wherever the probability is.
        """
