"""Repairing recordings."""
