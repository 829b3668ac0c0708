"""A model: a scale and a list of terms, and its file."""
