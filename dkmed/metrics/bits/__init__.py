"""Distances between rows of bits."""
