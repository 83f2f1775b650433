"""`sample` says when its tree is too flat to trust."""

import warnings

import pytest

import nestedsp
from nestedsp.examples import hydro


@pytest.mark.parametrize(
    ("stages", "strategy", "warns"),
    [(12, "evpi", True), (12, "uniform", True), (3, "evpi", False), (5, "uniform", False)],
)
def test_a_tree_that_seldom_branches_points_to_train(stages, strategy, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        nestedsp.sample(hydro.model(stages, None), max_scenarios=20, strategy=strategy, threads=1)
    texts = [str(warning.message) for warning in caught]
    assert sum(f"of its {stages - 1} random stages" in t and "`train`" in t for t in texts) == warns
