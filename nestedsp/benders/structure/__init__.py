"""The problem as Benders sees it: repeats merged, stages joined into levels."""
