"""Distances between rows of unequal length: series and texts."""
