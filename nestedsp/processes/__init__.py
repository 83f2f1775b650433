"""Random data: laws, scipy's distributions, Markov chains, recursions and listed trees."""
