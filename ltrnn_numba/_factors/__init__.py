"""Low-rank factors and the rows that they store. Nothing here has one value per entry."""
