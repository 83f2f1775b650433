"""Reading and writing SMPS and MPS files."""

from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.reader import read_core, read_smps
from nestedsp.formats.smps.writing.extensive import write_extensive
from nestedsp.formats.smps.writing.files import write_smps

__all__ = ["Limits", "read_core", "read_smps", "write_extensive", "write_smps"]
