"""Two common kinds of gap that one fast fill serves best, so that nothing else need be tried."""
