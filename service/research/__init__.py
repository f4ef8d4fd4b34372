"""The papers' systems that the server never imports."""
