"""Problems written in Python: the builder, expressions, and data attached to an MPS core."""
