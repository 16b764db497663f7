"""A grid model as an inverse problem."""
