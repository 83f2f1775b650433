"""A plugin written against release 0.1.0 passes the contract suites, and runs once installed."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import nestedsp
from nestedsp import testing
from tests.release import frozen_plugin
from tests.release.models import optimum, store, wait_and_see

INSTALLED_RUN = """
import json, nestedsp
from tests.release.models import store

names = {"backend": "frozen", "protocol": "frozen:period=3", "cuts": "frozen", "aggregate": "none"}
nestedsp.solve(store(), max_iterations=2, checkpoint="run.h5", **names)
solved = nestedsp.resume("run.h5", max_iterations=None)
whole = {"iterations": None, "max_scenarios": None, "stochasticity": 0}
sampled = nestedsp.sample(store(3), sampler="frozen", **whole, **names)

from frozen_plugin import HEARD
print(json.dumps([solved.objective, sampled.objective, [type(each).__name__ for each in HEARD]]))
"""


@pytest.mark.parametrize(
    ("check", "strategy"),
    [
        (testing.check_backend, frozen_plugin.Backend),
        (testing.check_protocol, frozen_plugin.Alternating),
        (testing.check_cuts, frozen_plugin.Halves),
        (testing.check_sampler, frozen_plugin.Plain),
    ],
)
def test_contract_suites(check, strategy):
    check(strategy())


@pytest.mark.filterwarnings("ignore:the expected-value solution")
@pytest.mark.parametrize("options", [{}, {"method": "extensive"}, {"aggregate": "none"}])
def test_the_backend_serves_every_method(options):
    result = nestedsp.evpi(store(4), backend=frozen_plugin.Backend(), **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(4), rel=2e-6))
    assert result.wait_and_see == pytest.approx(wait_and_see(4), rel=2e-6)


def test_every_hook_is_found_through_the_entry_point(tmp_path, pytestconfig):
    shutil.copy(frozen_plugin.__file__, tmp_path)
    info = tmp_path / "frozen_plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: frozen-plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[nestedsp]\nfrozen = frozen_plugin\n")
    environment = os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)}
    command = [sys.executable, "-W", "error::UserWarning", "-c", INSTALLED_RUN]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
    solved, sampled, heard = json.loads(printed)
    assert (solved, sampled) == pytest.approx((optimum(), optimum(3)), rel=2e-6)
    assert {"BendersIteration", "SamplingIteration"} <= set(heard)
