"""The ray tracer of Trinks et al. (2005). Read `segment`, `intersection`, `trace`, then `fan`."""
