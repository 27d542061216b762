"""Distances between rows of numbers, on the loop of `lanes.py`."""
