"""A fitted model: a sum of terms, its scale and calibration, its summary and its file."""
