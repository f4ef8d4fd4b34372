"""A file for each codec, and the table that names them."""
