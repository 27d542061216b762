"""The forms in which other tools write matrices of distances and of costs."""
