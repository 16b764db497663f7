"""Priors, solvers, the Gauss-Newton loop and the evidence. It knows nothing of rays or files."""
