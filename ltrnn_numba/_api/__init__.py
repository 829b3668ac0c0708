"""`solve` and `complete`: from the caller's arguments to a model."""
