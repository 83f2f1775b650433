"""Reading and writing SMPS and MPS files."""

from nestedsp.smps.extensive import write_extensive
from nestedsp.smps.limits import Limits
from nestedsp.smps.reader import read_core, read_smps
from nestedsp.smps.writer import write_smps

__all__ = ["Limits", "read_core", "read_smps", "write_extensive", "write_smps"]
