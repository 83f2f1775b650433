"""The HTML report, read back with a parser."""

import base64
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import nestedsp
from nestedsp import InputError, Model, Outcomes
from nestedsp.examples import hydro, pension
from nestedsp.report.html import write_report
from nestedsp.report.text import number

QUIET = {"threads": 1, "progress": False}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.images = set(), "", {}
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert attributes.keys() <= set(
            "alt charset class content http-equiv lang name src style".split()  # noqa: SIM905
        )
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            picture = ElementTree.fromstring(base64.b64decode(data))
            self.images[attributes["alt"]] = "".join(picture.itertext())

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page(tmp_path):
    def page(result, variables=None):
        write_report(result, tmp_path / "page.html", variables)
        return Page(tmp_path / "page.html")

    return page


def test_the_command_reports_a_checkpoint(tmp_path):
    nestedsp.evpi(hydro.model(3, 3), checkpoint=tmp_path / "run.h5", **QUIET)
    command = ["report", "run.h5", "-o", "run.html", "--variable", "volume[upper]"]
    subprocess.run([sys.executable, "-m", "nestedsp", *command], cwd=tmp_path, check=True)
    page = Page(tmp_path / "run.html")
    assert "thermal[coal]" in page.text
    assert "local EVPI" in page.images["The scenario tree"]
    assert {"Both bounds by iteration", "Quantiles of volume[upper]"} < page.images.keys()


def test_a_sampling_run_shows_its_growth_and_is_called_an_estimate(page):
    shown = page(nestedsp.sample(pension.model(3), max_scenarios=30, validate=10, **QUIET), [])
    assert "lower bound, 95%" in shown.images["Growth of the tree"]
    assert "estimate, not a bound" in shown.text


def test_a_long_first_stage_is_there_in_full(page):
    model = Model(1)
    model.stages[0].variable("x", 50, lower=range(1000, 1050), cost=1)
    assert "x[49]1049" in page(nestedsp.solve(model, **QUIET)).text


def test_users_names_stay_text(page):
    name = "<script>a</script>\"' $\\x$ 水&"
    model = Model(["<b>$\\x$", "{name}"], name=name + "\x1b")
    model.stages[0].variable(name, lower=1, cost=1)
    model.stages[1].variable(name, lower=model.random(Outcomes([1, 2]))[1], cost=1)
    shown = page(nestedsp.solve(model, **QUIET))
    assert not shown.tags & {"script", "b"}
    assert f"{name}\\x1b" in shown.text
    assert name in shown.images[f"Quantiles of {name}"]
    assert "<b>$\\x$" in shown.images["The scenario tree"]


@pytest.mark.parametrize(("status", "cap", "cost"), [("infeasible", 1, 1), ("unbounded", 9, -1)])
def test_a_run_without_a_solution_still_has_a_page(page, status, cap, cost):
    model = Model(2)
    x = model.stages[0].variable("x", upper=cap)
    model.stages[1].variable("y", cost=cost)
    model.stages[1].constrain(x >= model.random(Outcomes([1, 2]))[1])
    shown = page(nestedsp.solve(model, **QUIET), ["x"])
    assert status in shown.text
    assert "no solution" in shown.text


def test_a_wrong_variable_leaves_the_old_page_alone(tmp_path):
    path = tmp_path / "page.html"
    path.write_text("old")
    with pytest.raises(InputError, match="no variable 'volum'"):
        write_report(nestedsp.solve(hydro.model(2, 2), **QUIET), path, ["volum"])
    assert path.read_text() == "old"


def test_without_matplotlib_the_page_has_its_tables(page, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.warns(nestedsp.NestedspWarning, match="plot"):
        shown = page(nestedsp.solve(hydro.model(2, 2), **QUIET))
    assert "thermal[coal]" in shown.text
    assert not shown.images


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (49783.2, 4, "49783"),
        (1569951.62, 8, "1569951.6"),
        (-99999.7, 4, "-100000"),
        (1.5e-5, 4, "0.000015"),
        (3e-12, 4, "3e-12"),
        (1e30, 4, "1e+30"),
        (-0.0, 4, "0"),
        (float("inf"), 4, "inf"),
    ],
)
def test_numbers_of_ordinary_size_have_no_exponent(value, digits, text):
    assert number(value, digits) == text
