"""The public problems that NESTEDSP_INSTANCES points to."""

import csv
import os
import warnings
from pathlib import Path

import pytest

from nestedsp.errors import NestedspWarning
from nestedsp.formats.smps import read_smps

FOLDER = Path(os.environ["NESTEDSP_INSTANCES"]) if os.environ.get("NESTEDSP_INSTANCES") else None
needs_instances = pytest.mark.skipif(FOLDER is None, reason="NESTEDSP_INSTANCES is not set")


def rows():
    """The rows of instances.csv by name; none without the folder."""
    if FOLDER is None:
        return {}
    with open(FOLDER / "instances.csv", newline="", encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def paths(name):
    if FOLDER is None:
        pytest.skip("NESTEDSP_INSTANCES is not set")
    row = rows()[name]
    return [FOLDER / row[role] for role in ("core", "time", "stoch")]


def read(name, **options):
    files, flags = paths(name), rows()[name]["flags"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NestedspWarning)
        return read_smps(
            *files,
            maximize="--maximize" in flags,
            relax_integers="--relax-integers" in flags,
            **options,
        )
