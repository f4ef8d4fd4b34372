"""Everything between the kernels and the clients."""
