"""Gibbs sampling of a ring of small cores over levels."""
