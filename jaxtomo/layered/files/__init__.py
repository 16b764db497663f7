"""A layered model in model.nc, and in the files of RAYINVR, tomo2d and VTK."""
