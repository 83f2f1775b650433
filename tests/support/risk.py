"""Risk measures as a plugin would give them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr, softmax


@dataclass
class Entropic:
    aversion: float

    def weights(self, costs, probabilities):
        with np.errstate(divide="ignore"):
            return softmax(self.aversion * costs + np.log(probabilities), axis=1)

    def penalty(self, weights, probabilities):
        return rel_entr(weights, probabilities).sum(axis=1) / self.aversion
