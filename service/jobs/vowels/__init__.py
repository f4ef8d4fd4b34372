"""Measuring the vowels of a corpus."""
