"""`solve`, `complete` and the choice of their settings."""
