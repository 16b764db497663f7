"""A spline model as an inverse problem."""
