"""Harvesting a forest that may burn, one stage a decade.

Stands age by one class a stage. Whatever is cut or burnt starts again in the youngest class. The
share that burns follows a Markov chain, since dry decades tend to follow dry ones. The owner
maximises discounted timber revenue and the value left standing, and pays when the mill's supply
falls from one decade to the next.
"""

from typing import Any

import numpy as np

from nestedsp import MarkovChain, Model, ModelError

OPENING_AREA = np.array([260.0, 180.0, 340.0, 420.0, 300.0, 500.0])
TIMBER = np.array([0.0, 25.0, 110.0, 210.0, 280.0, 315.0]) / 100
STANDING_VALUE = np.array([55.0, 90.0, 150.0, 225.0, 280.0, 300.0]) / 100
FLAMMABILITY = np.array([1.3, 1.2, 1.0, 0.9, 0.9, 1.0])
DISCOUNT = 0.85
ALLOWED_FALL = 0.1
SUPPLY_PENALTY = 2.0
WORST_BURN = 0.35
PERSISTENCE = 0.3


def fire(levels: int) -> MarkovChain:
    """The share of the forest that burns in a decade. Mild decades are the likeliest."""
    if levels < 1:
        raise ModelError(f"branching must be at least 1, not {levels}")
    severity = (np.arange(levels) + 0.5) / levels
    usual = np.exp(-2 * severity) / np.exp(-2 * severity).sum()
    transitions = PERSISTENCE * np.eye(levels) + (1 - PERSISTENCE) * usual
    return MarkovChain(WORST_BURN * severity**2, transitions)


def model(stages: int = 7, branching: int = 3) -> Model:
    """With `branching` levels of fire."""
    estate = Model(stages, name="forest", maximize=True)
    burnt_share = estate.random(fire(branching))
    classes = len(OPENING_AREA)
    ageing = np.eye(classes, k=-1)
    ageing[-1, -1] = 1.0
    youngest = np.eye(classes)[0]
    area: Any = OPENING_AREA
    earlier = None
    for stage in estate.stages:
        discount = DISCOUNT**stage.number
        cut = stage.variable("cut", classes, cost=discount * TIMBER)
        left = stage.variable("left", classes)
        if earlier is not None:
            cut_before, left_before = earlier
            burnt = burnt_share[stage] * FLAMMABILITY * left_before
            area = ageing @ (left_before - burnt) + youngest * (cut_before + burnt).sum()
            missing = stage.variable("missing", cost=-discount * SUPPLY_PENALTY)
            promised = (1 - ALLOWED_FALL) * (cut_before @ TIMBER)
            stage.constrain(cut @ TIMBER + missing >= promised, "supply")
        stage.constrain(cut + left == area, "area")
        earlier = cut, left
    stage.add_objective(discount * (left @ STANDING_VALUE))
    return estate
