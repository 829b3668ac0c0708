"""Kinds of values, such as counts or angles. Each encodes them as real numbers, and decodes."""
