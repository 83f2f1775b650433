"""Checkpoints: a copy of the coordinator's state in one HDF5 file."""
