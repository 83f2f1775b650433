"""Other people's files: all read, and the small ones give their known optimum."""

import highspy
import pytest

from nestedsp.errors import TooLargeError, UnsupportedError
from nestedsp.formats.smps import read_smps, write_extensive, write_smps
from tests.support import instances
from tests.support.smps_samples import assert_same, read_quietly

pytestmark = instances.needs_instances


@pytest.mark.parametrize("name", instances.rows())
def test_reads_with_the_listed_size(name):
    problem, row = instances.read(name), instances.rows()[name]
    assert problem.core.stages == int(row["stages"])
    listed = row["scenarios"]
    assert problem.scenarios == (
        int(listed) if listed.isdigit() else pytest.approx(float(listed), rel=0.03)
    )


@pytest.mark.parametrize(
    "name",
    [
        *("sgpf5y3", "wati-10-16", "pltexpB3", "fxm2-6", "airl-randgen", "4node-16", "lands3-dep"),
        *("lands3-indep", "env-15", "bl42", "KandW3R", "app0110", "app0110R", "bug", "prod_mixR"),
    ],
)
def test_exported_optimum_and_round_trip(tmp_path, name):
    row = instances.rows()[name]
    for mode, key in (("as-written", "objective_as_written"), ("check", "objective")):
        if row[key]:
            problem = instances.read(name, probabilities=mode)
            write_extensive(problem, tmp_path / "all.mps")
            highs = highspy.Highs()
            highs.silent()
            highs.readModel(str(tmp_path / "all.mps"))
            highs.run()
            assert highs.getObjectiveValue() == pytest.approx(float(row[key]), rel=2e-6)
    assert_same(problem, read_quietly(*write_smps(problem, tmp_path / "copy")))


@pytest.mark.parametrize(("stem", "section"), [("dakota-cc", "CHANCE"), ("hv21-icc", "ICC")])
def test_chance_constraints_are_refused_by_name(stem, section):
    folder = instances.FOLDER / "unsupported"
    others = [folder / f"{stem.removesuffix('-icc')}.{extension}" for extension in ("cor", "tim")]
    with pytest.raises(UnsupportedError, match=rf"{stem}.sto:\d+: {section}"):
        read_smps(folder / f"{stem}.sto", *others)


@pytest.mark.parametrize(("name", "message"), [("ssn", "sample"), ("pltexpA7-16", "never builds")])
def test_an_extensive_form_too_large_is_refused(tmp_path, name, message):
    with pytest.raises(TooLargeError, match=message):
        write_extensive(instances.read(name), tmp_path / "all.mps")
