"""A problem's data: the core LP by stage, its tree and lattice, scaling and assembly."""
