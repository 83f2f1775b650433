"""Turns the answers of subproblems into cuts."""
