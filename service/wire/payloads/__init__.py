"""RTP payload formats, a file for each."""
