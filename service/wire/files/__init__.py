"""File formats: audio, packet captures, loss traces and formants."""
