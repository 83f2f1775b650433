# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Write and install a plugin
#
# LP backends, sequencing protocols, cut strategies and samplers are plugins. We write a cut
# strategy. It splits a node's children into groups, and each group gives one cut at a time. Many
# groups tell the parent more, and few keep its LP small.
#
# Ours sorts the children by their cost and cuts the list into bands, so that bad outcomes are not
# averaged with good ones. The dataclass's fields are the plugin's options.

# %%
import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import nestedsp
from nestedsp.examples import hydro
from nestedsp.plugin import Children
from nestedsp.testing import check_cuts


@dataclass(frozen=True)
class Bands:
    """Group children of similar cost."""

    bands: int = 3

    def group(self, children: Children):
        rank = np.argsort(np.argsort(children.values))
        return rank * self.bands // len(rank)


# %% [markdown]
# `nestedsp.testing` checks the contract. An object can be passed without installing anything.

# %%
check_cuts(Bands())

reference = nestedsp.solve(hydro.model(), method="extensive", progress=False)
result = nestedsp.solve(hydro.model(), cuts=Bands(2), progress=False)
assert math.isclose(result.objective, reference.objective, rel_tol=2e-6)

# %% [markdown]
# ## Make it a package
#
# To work by name, on the command line and across a resume, it needs two more things: a hook that
# names the class, and an entry point in the group `nestedsp` that names the module.

# %%
MODULE = '''
from dataclasses import dataclass

import numpy as np

from nestedsp.plugin import Children, hookimpl


@dataclass(frozen=True)
class Bands:
    """Group children of similar cost."""

    bands: int = 3

    def group(self, children: Children):
        rank = np.argsort(np.argsort(children.values))
        return rank * self.bands // len(rank)


@hookimpl
def nestedsp_cuts():
    return {"bands": Bands}
'''

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "nestedsp-bands"
version = "1.0"

[project.entry-points.nestedsp]
bands = "nestedsp_bands"

[tool.hatch.build.targets.wheel]
only-include = ["nestedsp_bands.py"]
"""

temporary = tempfile.TemporaryDirectory()
source, site = Path(temporary.name, "nestedsp-bands"), Path(temporary.name, "site")
source.mkdir()
(source / "nestedsp_bands.py").write_text(MODULE)
(source / "pyproject.toml").write_text(PROJECT)

# %% [markdown]
# You would now run `pip install ./nestedsp-bands`, on the workers of a cluster too. To leave your
# environment as it is, we install into a folder of our own, without the network. That needs pip and
# hatchling here: nestedsp's `test` extra has both.


# %%
def run(*command):
    environment = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.check_output([sys.executable, "-m", *command], env=environment, text=True)


if missing := [name for name in ("pip", "hatchling") if find_spec(name) is None]:
    sys.exit(f"The rest of this tutorial builds a package. First install {' and '.join(missing)}.")

run("pip", "install", "--quiet", "--no-index", "--no-build-isolation", "--target", site, source)

listed = json.loads(run("nestedsp", "plugins", "--json"))["plugins"]
(ours,) = [plugin for plugin in listed if plugin["name"] == "bands"]
print(ours)
assert (ours["kind"], ours["version"]) == ("cuts", "1.0")

# %% [markdown]
# Options follow the name, as `name:key=value`.

# %%
solved = json.loads(run("nestedsp", "solve", hydro.__file__, "--cuts", "bands:bands=2", "--json"))
print(solved["objective"], "after", solved["iterations"], "iterations")
assert math.isclose(solved["objective"], reference.objective, rel_tol=2e-6)

temporary.cleanup()

# %% [markdown]
# `docs/plugins.md` has the other interfaces, and `plugins/` a complete package for each.
