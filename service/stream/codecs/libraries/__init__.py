"""The libraries that decode the standard codecs. Nothing else calls them."""
