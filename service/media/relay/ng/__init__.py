"""Calls that a SIP proxy sets up, through rtpengine's "ng" protocol."""
