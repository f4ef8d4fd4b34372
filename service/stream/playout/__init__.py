"""From frames to gapless audio: the jitter buffer, concealment, delay estimation and time stretch."""
