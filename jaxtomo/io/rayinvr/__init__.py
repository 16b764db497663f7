"""The files of RAYINVR (Zelt & Smith 1992). Only `model` needs JAX."""
