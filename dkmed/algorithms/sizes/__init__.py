"""Clusters that keep to sizes: who serves each row, which medoids, and a bound."""
