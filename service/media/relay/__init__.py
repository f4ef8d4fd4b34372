"""The RTP relay."""
