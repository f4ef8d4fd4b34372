"""Numba kernels. Arrays in, arrays out; the caller owns all state."""
