"""Repair after the fact: recordings and packet captures."""
