"""Example models with made-up data: `pension`, `hydro` and `forest`.

Each module has a function `model(stages=..., branching=...)`, and its file is a PROBLEM for the
command line.
"""
