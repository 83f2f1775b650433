"""Warnings about coefficient ranges."""

import pytest

from nestedsp.examples import pension
from nestedsp.processes import conditioning
from tests.support.smps_samples import CORE, SECTIONS, STOCH, read, stoch


@pytest.mark.parametrize("kind", SECTIONS)
def test_ordinary_problems_get_none(tmp_path, kind):
    assert conditioning.warnings(read(tmp_path, stoch=stoch(SECTIONS[kind]))) == []


def test_a_continuous_python_model_gets_none():
    assert conditioning.warnings(pension.model(stages=3).problem()) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.9", "1e-11", "matrix coefficients range from 1e-11 (column KEEP, row DEM3) to 1 "),
        ("2.0", "2e12", "costs range from 0.5 (column KEEP) to 2e+12 (column BUY)"),
        ("20.0", "1e15", "right-hand sides reach 1e+15 (row CAP)"),
        ("10.0", "1e12", "1e30 if no limit is meant"),
    ],
)
def test_extremes_are_named(tmp_path, old, new, message):
    text = stoch(SECTIONS["indep"])
    (warning,) = conditioning.warnings(read(tmp_path, CORE.replace(old, new), stoch=text))
    assert message in warning


@pytest.mark.parametrize(
    "text",
    [
        STOCH.replace("9.0", "9e13"),
        stoch("INDEP DISCRETE\n    RHS DEM3 1 0.999999\n    RHS DEM3 9e13 0.000001\n"),
        stoch("INDEP UNIFORM\n    RHS DEM3 9e13 9e13\n"),
    ],
)
def test_random_values_count_however_unlikely(tmp_path, text):
    (warning,) = conditioning.warnings(read(tmp_path, stoch=text))
    assert "9e+13 (row DEM3)" in warning


def test_placeholders_and_infinities_do_not_count(tmp_path):
    core = CORE.replace("6.0", "1e15").replace("20.0", "1e30")
    assert conditioning.warnings(read(tmp_path, core)) == []
