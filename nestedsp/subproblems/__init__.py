"""One node's LP with its cuts, solved at many states, for exact and sampled passes alike."""
