"""A fit, a sweep and a prediction, from their inputs to a result."""
