"""What the last read of a fit gathers about each cluster."""
