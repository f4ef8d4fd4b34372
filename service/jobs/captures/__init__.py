"""Packet captures: reading them, pairing their streams into calls, and repairing those."""
