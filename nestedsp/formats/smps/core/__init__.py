"""The core file of an SMPS problem."""
