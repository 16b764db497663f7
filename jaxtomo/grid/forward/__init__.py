"""Times and derivatives in a grid model: an eikonal first guess, then bending."""
