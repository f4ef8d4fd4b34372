"""Carriers' media streams: a file for each carrier, and the table that names them."""
