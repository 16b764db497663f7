"""3-D crosswell tomography in thin Chebyshev layers."""
