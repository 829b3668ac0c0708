"""Frames and series of pandas, polars and Arrow."""
