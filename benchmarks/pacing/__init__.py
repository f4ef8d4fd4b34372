"""The Pacer beside fixed buffers, with a late speech synthesiser."""
