"""2-D tomography in layers of triangles (Trinks et al. 2005)."""
