"""The expected value of perfect information at every node, and the expected-value solution."""
