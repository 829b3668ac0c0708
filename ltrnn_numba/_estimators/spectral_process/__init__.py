"""Kriging of scattered gaps, in a basis of products of one wave per axis.

Each coefficient has a variance of its own. Variances and waves are learned while the coefficients
are solved for, coarse waves first.
"""
