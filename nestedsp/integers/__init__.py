"""Solves trees with integer columns, on top of nested Benders and the extensive form."""
