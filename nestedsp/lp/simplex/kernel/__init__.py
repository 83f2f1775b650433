"""The functions that numba compiles. They allocate nothing, and also run as plain Python."""
