"""A file for each concealment method, and the table that names them."""
