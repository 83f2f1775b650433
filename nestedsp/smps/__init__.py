"""Reading and writing SMPS and MPS files."""

from nestedsp.smps.limits import Limits
from nestedsp.smps.reader import read_core, read_smps

__all__ = ["Limits", "read_core", "read_smps"]
