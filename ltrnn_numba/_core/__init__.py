"""The unfolding operator, the bases and the fitted model."""
