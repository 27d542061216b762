"""Distances between rows that stay sparse."""
