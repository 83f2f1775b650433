"""The stoch file, with a module for each form of random data."""
