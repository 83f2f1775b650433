"""Risk measures, and what they make of a problem."""
