"""RTP senders and receivers."""
