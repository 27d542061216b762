"""The stages of a fit, a file each."""
