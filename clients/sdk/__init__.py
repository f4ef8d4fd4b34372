"""The Python clients of the server."""
