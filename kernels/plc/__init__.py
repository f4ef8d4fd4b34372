"""Packet loss concealment: gaps in ordinary packets, and holes in interleaved ones."""
