"""A Gaussian process for scattered gaps, which is diagonal in a Kronecker product of bases.

Each coefficient has its own prior variance. The variances and the bases are learned while the
coefficients are solved for, the low frequencies first.
"""
