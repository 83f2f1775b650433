"""Nothing in the interface of release 0.1.0 goes or narrows. Anything may widen."""

import json
import pickle

import pytest

import nestedsp
from tests.release import interface

RELEASED = json.loads(interface.RELEASED.read_text())
NEW_DEFAULTS = {"method='benders'": "method='auto'"}
"""Changes that leave every released call its meaning."""


@pytest.fixture(scope="module")
def python():
    return interface.python_interface()


def missing(before, now):
    return [
        f"{key}: {name}" for key in before for name in before[key] if name not in now.get(key, ())
    ]


def narrowings(before, now):
    """Why a call that fitted the parameters `before` might fail, or mean something else, `now`."""
    (old_order, old), (new_order, new) = _parsed(before), _parsed(now)
    if new_order[: len(old_order)] != old_order:
        yield f"the positional parameters {old_order} became {new_order}"
    for name, text in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif "=" in text and "=" not in new[name]:
            yield f"{name} is now required"
        elif "=" in text and "=..." not in text + new[name]:  # noqa: SIM102
            if new[name] not in (text, NEW_DEFAULTS.get(text)):
                yield f"{text} became {new[name]}"
    for name in new.keys() - old.keys():
        if "=" not in new[name] and not name.startswith("*"):
            yield f"{name} is new and required"


def _parsed(parameters):
    named = {text.partition("=")[0]: text for text in parameters}
    order = list(named)
    stars = [place for place, name in enumerate(order) if name.startswith("*")]
    named.pop("*", None)
    return order[: min(stars, default=len(order))], named


def test_names(python):
    assert missing(RELEASED["names"], python["names"]) == []


def test_signatures(python):
    now = python["signatures"]
    faults = [
        f"{name}: {fault}"
        for name, before in RELEASED["signatures"].items()
        for fault in (narrowings(before, now[name]) if name in now else ["is gone"])
    ]
    assert faults == []


def test_protocols_ask_no_more_of_a_plugin(python):
    for name, members in RELEASED["protocols"].items():
        assert python["protocols"][name] == members
        for method in (f"{name}.{member}" for member in members):
            assert python["signatures"].get(method) == RELEASED["signatures"].get(method)


def test_pandas_tables():
    pytest.importorskip("pandas")
    assert missing(RELEASED["pandas"], interface.pandas_tables()) == []


def test_flags():
    assert missing(RELEASED["flags"], interface.flags()) == []


def test_json_csv_and_strategies():
    assert missing(RELEASED["outputs"], interface.outputs()) == []


def test_a_result_survives_pickling():
    result = nestedsp.solve(interface.BREWERY, threads=1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict()
    assert copy.solution.node(3).primal == pytest.approx(result.solution.node(3).primal)


@pytest.mark.parametrize(
    ("now", "narrower"),
    [
        ("a b=1 * c=...", False),
        ("a=0 b=1 c=2 d=3 * e=4 **more", False),
        ("a * b=1 c=...", True),
        ("b=1 a=0 * c=...", True),
        ("a b=2 * c=...", True),
        ("a b * c=...", True),
        ("a b=1", True),
        ("a b=1 * c=... d", True),
    ],
)
def test_narrowing_is_told_from_widening(now, narrower):
    assert any(narrowings(["a", "b=1", "*", "c=..."], now.split())) == narrower
