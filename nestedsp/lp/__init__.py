"""The LP backend contract, HiGHS, and careful solving on top of any backend."""
