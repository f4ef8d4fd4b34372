"""Carriers' media streams: their messages, and the table of the ways in which carriers differ."""
