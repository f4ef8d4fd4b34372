"""When audio plays: the packet clock, and the live clock with its estimate of the network's delay."""
