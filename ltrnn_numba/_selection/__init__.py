"""Choose what the caller left open, from the observed entries alone."""
