"""Costs that are looked up."""
