"""Writing SMPS files, and the extensive form as MPS."""
