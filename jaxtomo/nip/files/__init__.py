"""CRS attributes and spline models in files."""
