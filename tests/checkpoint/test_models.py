"""Resuming a run on a Python model, which the checkpoint cannot hold."""

import pytest
import scipy.stats

import nestedsp
from nestedsp import MarkovChain, Model, Outcomes
from tests.support.checkpoints import trees
from tests.support.command_line import invoke


def shop(law=None, stages=3, cost=1.0, name="order", waste=0.9, spread=2.0, maximize=False):
    def walk(history, rng, n):
        return 10 + spread * rng.standard_normal(n)

    model = Model(stages, maximize=maximize)
    demand = model.random(walk, start=10.0) if law is None else model.random(law)
    stock = model.stages[0].variable(name, cost=cost, upper=100)
    for number, stage in enumerate(model.stages[1:], 1):
        left, short = stage.variable("left", cost=0.1, upper=99), stage.variable("short", cost=3)
        stage.constrain(left == waste * stock + short - demand[number])
        stock = left
    return model


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("shop") / "run.h5"
    nestedsp.sample(shop(), iterations=1, max_scenarios=30, checkpoint=path, threads=1)
    return path


def test_the_same_model_goes_on(path, tmp_path):
    result = nestedsp.resume(path, model=shop(), iterations=3, checkpoint=tmp_path / "more.h5")
    assert trees(result) == trees(nestedsp.sample(shop(), iterations=3, max_scenarios=30))


def test_the_model_is_needed_only_to_go_on(path):
    assert invoke("resume", path).status == 0
    ending = invoke("resume", path, "--iterations", 3)
    assert ending.status == 2
    assert "--model" in ending.err


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"stages": 4}, "it has 4 stages, not 3"),
        ({"name": "buy"}, "variable 'buy' where it had 'order'"),
        ({"maximize": True}, "it maximises"),
        ({"cost": 1.25}, "the cost of order is 1.25, not 1"),
        ({"waste": 0.8}, r"coefficient of order in .* is -?0.8, not -?0.9"),
        ({"spread": 2.001}, "right-hand side of"),
    ],
)
def test_a_different_model_is_refused_saying_how(path, change, text):
    before = path.read_bytes()
    with pytest.raises(nestedsp.CheckpointError, match=text):
        nestedsp.resume(path, model=shop(**change), iterations=3)
    assert path.read_bytes() == before


def chain(rare):
    transitions = [[0.999, 0.001], [rare, 1 - rare]]
    return MarkovChain([5.0, 15.0], transitions)


@pytest.mark.parametrize(
    ("stages", "before", "now", "text"),
    [
        (3, scipy.stats.norm(10, 2), scipy.stats.norm(10, 2.01), "other values for"),
        (3, Outcomes([5, 10, 15]), Outcomes([5, 10, 16]), "at node 3, the right-hand side"),
        (3, chain(0.5), chain(0.6), "conditional probability of node 5 is 0.6, not 0.5"),
        (17, chain(0.5), chain(0.6), "probabilities of the outcomes"),
    ],
    ids=["spread", "outcome", "small chain", "long chain"],
)
def test_a_change_in_the_data_alone_is_refused(stages, before, now, text, tmp_path):
    path = tmp_path / "run.h5"
    nestedsp.sample(shop(before, stages), time_limit=0, checkpoint=path)
    assert nestedsp.resume(path, model=shop(before, stages), time_limit=0).status == "limit"
    with pytest.raises(nestedsp.CheckpointError, match=text):
        nestedsp.resume(path, model=shop(now, stages))


def test_a_whole_tree_needs_no_model_but_checks_one_that_is_given(tmp_path):
    path, model = tmp_path / "run.h5", shop(Outcomes([5, 15]))
    nestedsp.solve(model, time_limit=0, checkpoint=path)
    with pytest.raises(nestedsp.CheckpointError, match="9 scenarios, where it had 4"):
        nestedsp.resume(path, model=shop(Outcomes([5, 10, 15])))
    assert nestedsp.resume(path).objective == pytest.approx(nestedsp.solve(model).objective)
