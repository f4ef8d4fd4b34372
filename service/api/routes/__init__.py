"""A file for each route."""
