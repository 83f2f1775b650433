"""A faulty JSON file gets an error with its line and path, and never a crash."""

import copy
import gzip
import json
import random
import re
import warnings
from functools import reduce
from operator import getitem

import numpy as np
import pytest

import nestedsp
from nestedsp import InputError, Limits, TooLargeError, UnsupportedError
from nestedsp.api.problems import read_problem
from nestedsp.report.description import describe
from tests.support import json_samples as samples
from tests.support.json_samples import affine, read, save

SELL = "subproblems/sell/subproblem"
SQUARE = affine(products=[("sold", "held", 1)])


def changed(document, path, value):
    """A copy with this value at the path; None removes what is there."""
    document = json.loads(json.dumps(document))
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("/"))
    reduce(getitem, keys, document)[last] = value
    if value is None:
        del reduce(getitem, keys, document)[last]
    return document


@pytest.mark.parametrize(
    ("path", "value", "kind", "message"),
    [
        (
            "nodes/day/successors",
            {"morning": 0.9},
            UnsupportedError,
            "cycles (an infinite horizon) are not supported: 'morning', 'day', 'morning'",
        ),
        (
            f"{SELL}/objective/function",
            SQUARE,
            UnsupportedError,
            "quadratic_terms[0]: quadratic terms are not supported: 'held' times 'sold'",
        ),
        (
            f"{SELL}/constraints/1/set/type",
            "Semicontinuous",
            UnsupportedError,
            "constraints[1].set: the set 'Semicontinuous'",
        ),
        (
            f"{SELL}/constraints/0/function/type",
            "VectorOfVariables",
            UnsupportedError,
            "the function 'VectorOfVariables'",
        ),
        ("version/major", 2, UnsupportedError, "StochOptFormat 2.0"),
        ("root", None, InputError, "$: this is not StochOptFormat"),
        (
            "root/state_variables",
            {},
            InputError,
            "stock: this state is not among those of the root",
        ),
        ("root/successors", {}, InputError, "$.root: the root has no successors"),
        ("root/successors", {"Morning": 1}, InputError, "differ only in case"),
        ("root/successors/morning", -1, InputError, "the probability -1 is negative"),
        ("root/successors/morning", 1.5, InputError, "sum to 1.5, not 1"),
        (
            "nodes/day/realizations/0/probability",
            0.2,
            InputError,
            "$.nodes.day.realizations: the probabilities sum to 0.8",
        ),
        ("nodes/day/realizations/1/support", {}, InputError, "'demand' has no value"),
        ("nodes/day/realizations/1/support/demand", float("nan"), InputError, "not NaN"),
        ("nodes/day/realizations/1/support/demand", 10**400, InputError, "is infinite"),
        ("nodes/day/realizations/1/support/demand", True, InputError, "a number, not a boolean"),
        ("nodes/day/realizations", None, InputError, "no realization gives"),
        (f"{SELL}/variables/1/name", "held", InputError, "'held' is given twice"),
        (f"{SELL}/variables/1/name", "\ud800", InputError, "half of a Unicode character"),
        (f"{SELL}/variables/2/name", "sol", InputError, "Did you mean 'sol'?"),
    ],
)
def test_faults_in_stochoptformat(path, value, kind, message, tmp_path):
    with pytest.raises(kind, match=re.escape(message)):
        read(tmp_path, changed(samples.shop(), path, value))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("0/variables/1/ub", ["demnd"], "Did you mean 'demand'?"),
        ("0/variables/1/lb", ["inf"], "$.variables[1]: a number here comes to inf"),
        ("0/variables/1/obj", [{"ADD": 1e19}, {"MUL": "demand"}], "comes to 1e+20"),
        ("0/variables/1/obj", [{"DIV": 2}], "obj[0]: expected an object with one key"),
        ("0/variables/1/obj", [], "obj: the list is empty"),
        ("0/variables/1/stage", 0.5, "expected a whole number"),
        ("0/variables/1", samples.variable("stock", 0), "the variable 'stock' twice"),
        ("0/constraints/0/lhs/0/stage", 7, "there is no stage 7 variable 'sold'"),
        ("0/maximize", "yes", "$.maximize: expected a boolean, not a string"),
        ("1/a/successors", {"a": 1}, "lattice.json:6: $.a.successors.a: an arc from stage 0"),
        ("1/a", None, "the lattice has no node in stage 0"),
    ],
)
def test_faults_in_mspformat(path, value, message, tmp_path):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, *changed(samples.msp_shop(), path, value))


def test_an_error_has_the_line_and_the_path(tmp_path):
    document = changed(samples.shop(), "nodes/day/realizations/1/support/demand", "many")
    document["nodes"] = {'a "]}, b': {"subproblem": "buy"}, **document["nodes"]}
    path = save(tmp_path, document)
    with pytest.raises(InputError) as caught:
        nestedsp.read_sof(path)
    error = caught.value
    assert error.file == str(path)
    assert path.read_text().splitlines()[error.line - 1].strip() == '"demand": "many"'
    assert error.cause.startswith("$.nodes.day.realizations[1].support.demand: expected a number")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: not valid JSON"),
        ('{"root":\n {"a": 1,,}}', ":2: not valid JSON at column 10"),
        ('{"root": [1,', "cut short"),
        ('{"root": 1, "root": 2}', "the key 'root' is given twice"),
        ("[]", "expected an object, not a list"),
        ("\n" + "[" * 300 + "]" * 300, ":2: lists and objects are nested more than 200 deep"),
        ('{"a":' * 500_000, "nested more than 200 deep"),
    ],
    ids=range(7),
)
def test_faulty_text(text, message, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        nestedsp.read_sof(tmp_path / "a.json")


@pytest.mark.parametrize("documents", [(samples.shop(),), samples.msp_shop()], ids=["sof", "msp"])
@pytest.mark.parametrize(
    ("name", "limit"), [("stages", 1), ("values", 9), ("file_size", 99), ("nodes", 2)]
)
def test_limits(documents, name, limit, tmp_path):
    with pytest.raises(TooLargeError, match=f"--max-{name.replace('_', '-')}"):
        read(tmp_path, *documents, limits=Limits(**{name: limit})).tree()


def test_small_files_that_unfold_hugely_are_refused(tmp_path):
    (tmp_path / "a.sof.json.gz").write_bytes(gzip.compress(b" " * 3_000_000))
    with pytest.raises(TooLargeError, match="unpacked size"):
        nestedsp.read_sof(tmp_path / "a.sof.json.gz", limits=Limits(file_size=10**6))
    product = [{"MUL": [{"ADD": f"p{n}"}, {"ADD": 1}]} for n in range(60)]
    for path, value in (("0/variables/1/obj", product), ("0/variables/1/stage", 1e15)):
        with pytest.raises(TooLargeError):
            read(tmp_path, *changed(samples.msp_shop(), path, value))


def test_a_missing_lattice_is_named(tmp_path):
    path = save(tmp_path, *samples.msp_shop())
    (tmp_path / "shop.lattice.json").unlink()
    with pytest.raises(InputError, match=r"there is no shop\.lattice\.json beside it"):
        nestedsp.solve(path)


ODD = [
    None,
    True,
    0,
    1,
    2,
    -1,
    0.5,
    1e-320,
    9e19,
    1e30,
    "",
    "inf",
    "-inf",
    "Integer",
    "feasibility",
    [],
    {},
]


def slots(value):
    """Each list or object within this one, with each of its keys."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def mutate(document, rng):
    """Mostly puts in what is found under the same key elsewhere, which gets far into the reader."""
    places = list(slots(document))
    if not places:
        return
    (parent, key), move = rng.choice(places), rng.random()
    if move < 0.2:
        del parent[key]
    elif move < 0.3 and isinstance(parent, dict):
        parent[str(rng.choice(places)[1])] = parent.pop(key)
    else:
        alike = [owner[own] for owner, own in places if own == key or move > 0.9]
        parent[key] = copy.deepcopy(rng.choice(ODD if move < 0.6 else alike))


@pytest.mark.parametrize("seed", range(8))
def test_fuzzed_files_give_a_placed_error_or_a_sound_problem(seed, tmp_path):
    rng, graph = random.Random(seed), samples.random_sof(seed)
    sources = [(samples.shop(),), (graph,), (samples.older(samples.shop(), 1),)]
    sources += [samples.msp_shop(), samples.random_msp(seed)]
    for _ in range(60):
        documents = json.loads(json.dumps(rng.choice(sources)))
        for _ in range(rng.choice([1, 1, 2, 3])):
            mutate(rng.choice(documents), rng)
        path = save(tmp_path, *documents)
        if rng.random() < 0.1:
            data = bytearray(path.read_bytes())
            data[rng.randrange(len(data))] = rng.choice(b'"[]{},:\\\xff-e0')
            path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", nestedsp.NestedspWarning)
            try:
                problem = read_problem([path])
            except InputError as error:
                assert error.file and error.line  # noqa: PT017, PT018
                continue
            describe(problem)
            tree = problem.tree()
            mass = np.bincount(tree.parent[1:], tree.probability[1:], minlength=len(tree))
            assert mass[tree.child_count > 0] == pytest.approx(1)
            assert not any(np.isnan(table).any() for table in tree.values)
            nestedsp.write_sof(problem, tmp_path / "copy.sof.json")
            assert nestedsp.read_sof(tmp_path / "copy.sof.json").scenarios <= problem.scenarios
