"""Uploaded files: receiving them within the limits, and reading them without holding up any stream."""
