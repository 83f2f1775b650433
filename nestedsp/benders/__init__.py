"""Nested Benders decomposition."""
