"""Reading and writing StochOptFormat."""
