"""Formant tracking, of streams and of recordings."""
