"""Ways to fill a dense grid. A model keeps their weighted sum as one table."""
