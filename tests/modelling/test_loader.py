"""`model.py[:name]` as a PROBLEM."""

import pickle
import sys

import cloudpickle
import numpy as np
import pytest

from nestedsp.errors import InputError
from nestedsp.modelling.loader import is_model_file, load_model

HEAD = """\
from nestedsp.modelling.builder import Model
def make(name):
    made = Model(2, name=name)
    made.stages[0].variable("x")
    return made
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.py"):
        path = tmp_path / "a folder" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(HEAD + text)
        return str(path)

    return write


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ("anything = make('right')", ""),
        ("other = make('wrong'); model = make('right')", ""),
        ("def model(name='right'): return make(name)", ""),
        ("model = make('wrong'); other = make('right').problem()", ":other"),
        ("def build(): return make('right')", ":build"),
        ("model = make('right')\nif __name__ == '__main__': model = make('wrong')", ""),
        (
            "import dataclasses\n@dataclasses.dataclass\nclass C: n: 'str'\nm = make(C('right').n)",
            "",
        ),
    ],
)
def test_the_right_model_is_found(write, text, suffix):
    assert load_model(write(text) + suffix).core.name == "right"


@pytest.mark.parametrize(
    ("text", "suffix", "line", "message"),
    [
        ("", "", None, "there is no model"),
        ("a = make('a'); b = make('b')", "", None, "several models(.|\n)*a, b, make"),
        ("model = make('a')", ":modle", None, "nothing is named 'modle'"),
        ("", ":make", None, "cannot be called without arguments"),
        ("def model(): make('a')", "", None, "return its model"),
        ("model = 3", "", None, "gives int"),
        ("\nmodel = (", "", 7, "not valid Python"),
        ("def model():\n    return 1 / 0", "", 7, "ZeroDivisionError"),
        ("import numpy\nnumpy.linalg.inv([[0.0]])", "", 7, "LinAlgError"),
        ("import no_such_thing", "", 6, "No module named"),
        ("raise SystemExit(0)", "", 6, "SystemExit"),
        ("make('a').stages[0].variable('x')", "", 6, "named 'x' already"),
        ("model = Model(2)", "", None, "no variables"),
    ],
)
def test_a_mistake_is_placed_in_the_users_file(write, text, suffix, line, message):
    path, before = write(text), list(sys.path)
    with pytest.raises(InputError, match=message) as caught:
        load_model(path + suffix)
    assert (caught.value.file, caught.value.line) == (path, line)
    assert sys.path == before


def test_a_missing_example_says_where_it_is(tmp_path):
    with pytest.raises(InputError, match=r"No such file(.|\n)*examples.pension\.py"):
        load_model(tmp_path / "pension.py")


def test_printing_stays_off_standard_output(write, capsys):
    load_model(write("print('hello'); model = make('a')"))
    assert tuple(capsys.readouterr()) == ("", "hello\n")


def test_neighbouring_modules_travel_by_value_and_are_not_confused(write):
    text = """
import neighbour
model = make('a')
data = model.random(lambda history, rng, n: neighbour.draw(n), start=0)
model.stages[1].variable('y', upper=data[1])
"""
    packed = {}
    for level in (3, 4):
        write(f"def draw(n): return [{level}] * n", f"{level}/neighbour.py")
        packed[level] = cloudpickle.dumps(load_model(write(text, f"{level}/model.py")).process)
    assert "neighbour" not in sys.modules
    for level, data in packed.items():
        law = pickle.loads(data).conditional([np.zeros(1)])
        assert law.simulate(np.random.default_rng(), 1).tolist() == [[level]]


def test_model_files_are_told_from_smps():
    assert all(map(is_model_file, ["m.py", "m.py:name", r"C:\m.py", "a:b/m.PY:name"]))
    assert not any(map(is_model_file, ["m.cor", "m.py/lands", "a:b", "py"]))
