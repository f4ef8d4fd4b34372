"""A blind listening test, as a page that works from a folder."""
