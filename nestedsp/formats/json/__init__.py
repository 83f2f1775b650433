"""StochOptFormat and MSPFormat: problems as JSON, with their random data on a lattice."""
