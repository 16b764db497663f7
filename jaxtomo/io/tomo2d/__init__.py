"""The files of tomo2d (Korenaga et al. 2000). Only `model` needs JAX."""
