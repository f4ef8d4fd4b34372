"""From the bytes of a capture file to the datagrams in it."""
