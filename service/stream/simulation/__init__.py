"""A simulated network, with a sender before it and a receiver behind it."""
