"""The stages of a fit, a file each. `fit.py` has their order."""
