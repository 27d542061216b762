"""Input, in two steps: `open.py` gives a container, and `rows/` reads one kind of row from it."""
