"""Thin layers as an inverse problem."""
