"""Samplers, EVPI-S and out-of-sample validation."""
