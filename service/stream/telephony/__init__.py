"""Repair in the path of a call: the RTP relay, and carriers' media streams."""
