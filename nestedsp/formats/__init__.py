"""Reading and writing problems as files."""
