"""Smoothing along axes: what users ask for, and the maps that apply it."""
