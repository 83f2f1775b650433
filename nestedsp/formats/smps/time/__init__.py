"""The time file, which splits a core into stages."""
