"""Numba kernels: the only code that imports numba. They check no bounds."""
