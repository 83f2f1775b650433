"""Sampled passes over a lattice (SDDP), and the policy that they make."""
