"""The manual names everything that a checkpoint holds."""

import re
from collections import defaultdict

import pytest

import nestedsp
from nestedsp.examples import hydro, pension
from tests.support.checkpoints import keep_every_save
from tests.support.command_line import BREWERY, ROOT
from tests.support.random_problems import random_problem


def documented():
    """For each group named in a heading, the names in that section."""
    text = (ROOT / "docs" / "checkpoints.md").read_text(encoding="utf-8")
    names = defaultdict(set)
    for section in text.split("\n### ")[1:]:
        for group in re.findall(r"`([\w/]+)`", section.partition("\n")[0]):
            names[group] |= set(re.findall(r"`(\w+)`", section))
    return names


def members(value, group="/"):
    """Each pair of a group's name and a member's."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield group, key
            yield from members(item, key)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from members(item, group)


VALIDATED = {"max_scenarios": 12, "validate": 4, "validation_trees": 2}
TRAINED = {"iterations": 2, "validate": 8}
RUNS = {
    "two levels": (nestedsp.evpi, BREWERY, {"aggregate": "1,3"}),
    "four levels": (nestedsp.solve, BREWERY, {"aggregate": "none"}),
    "extensive": (nestedsp.solve, BREWERY, {"method": "extensive"}),
    "independent": (nestedsp.sample, BREWERY, VALIDATED),
    "listed": (nestedsp.sample, random_problem(1, stages=3, solvable=True), {}),
    "finite model": (nestedsp.sample, hydro.model(3, 2), {}),
    "continuous model": (nestedsp.sample, pension.model(3), VALIDATED),
    "trained": (nestedsp.train, BREWERY, TRAINED),
    "fitted": (nestedsp.train, pension.model(3), TRAINED | {"lattice": 2, "outcomes": 4}),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_member_of_every_save_is_documented(name, tmp_path, monkeypatch):
    run, problem, options = RUNS[name]
    states, known = keep_every_save(monkeypatch), documented()
    run(problem, checkpoint=tmp_path / "run.h5", checkpoint_every=0, threads=1, **options)
    found = {pair for state in states for pair in members(state)}
    assert len(found) > 50
    assert sorted((group, key) for group, key in found if key not in known[group]) == []
