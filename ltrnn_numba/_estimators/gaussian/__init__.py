"""The estimators that learn a Gaussian model, and condition it on the observed cells."""
