"""The receiver beside its peers: the jitter buffer, the standard codecs and the neural concealment."""
