"""Mixtures of Gaussians over a table's rows."""
