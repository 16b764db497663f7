"""Files of models and of velocity grids."""
