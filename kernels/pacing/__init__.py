"""Kernels for pacing a synthesised reply."""
