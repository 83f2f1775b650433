"""Results as tables, JSON, CSV, plots and HTML, and the log of a run in progress."""
