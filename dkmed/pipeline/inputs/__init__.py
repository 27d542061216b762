"""The arguments of a call, opened and checked: rows, sites and positions."""
