"""Numerical kernels: pure functions of arrays and a generator. None imports PyMC."""
