"""Hydro-thermal scheduling of two reservoirs on one river, one stage a month.

Water that leaves the upper reservoir enters the lower one. Demand that the turbines do not meet
falls to thermal plants of rising cost, and then goes unserved. Inflows are seasonal, lognormal and
independent from month to month. Water is measured by the energy that it gives at one dam.
"""

from typing import Any

import numpy as np

from nestedsp import Model
from nestedsp.examples._noise import normal_noise

RESERVOIRS = ["upper", "lower"]
CAPACITY = np.array([220.0, 90.0])
TURBINES = np.array([60.0, 85.0])
OPENING = np.array([110.0, 45.0])
MEAN_INFLOW = np.array([36.0, 14.0])
INFLOW_SPREAD = np.array([[0.5, 0.3], [0.0, 0.3]])
RIVER = np.array([[-1.0, 0.0], [1.0, -1.0]])
"""What a release from each reservoir (column) does to each reservoir (row)."""

PLANTS = ["coal", "gas", "oil"]
PLANT_CAPACITY = np.array([40.0, 30.0, 25.0])
FUEL_COST = np.array([20.0, 45.0, 110.0])
UNSERVED_COST = 600.0
DEMAND = 140.0
DEPLETION_COST = np.array([130.0, 65.0])
"""For each unit by which a reservoir ends under its opening level."""


def model(stages: int = 6, branching: int | None = 4) -> Model:
    """With `branching` outcomes at each node, or with continuous inflows if that is None."""
    system = Model(stages, name="hydro")
    weather = system.random(normal_noise(2, branching), start=[0.0, 0.0], name="weather")
    stored: Any = OPENING
    for stage in system.stages:
        season = np.cos(2 * np.pi * stage.number / 12)
        surprise = weather[stage] @ INFLOW_SPREAD - (INFLOW_SPREAD**2).sum(axis=0) / 2
        inflow = MEAN_INFLOW * (1 + 0.4 * season) * np.exp(surprise)
        volume = stage.variable("volume", RESERVOIRS, upper=CAPACITY)
        turbine = stage.variable("turbine", RESERVOIRS, upper=TURBINES)
        spill = stage.variable("spill", RESERVOIRS)
        thermal = stage.variable("thermal", PLANTS, upper=PLANT_CAPACITY, cost=FUEL_COST)
        unserved = stage.variable("unserved", cost=UNSERVED_COST)
        stage.constrain(volume == stored + inflow + RIVER @ (turbine + spill), "water")
        supply = turbine.sum() + thermal.sum() + unserved
        stage.constrain(supply == DEMAND * (1 - 0.1 * season), "demand")
        stored = volume
    depletion = stage.variable("depletion", RESERVOIRS, cost=DEPLETION_COST)
    stage.constrain(stored + depletion >= OPENING, "reserve")
    return system
