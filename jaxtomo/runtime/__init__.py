"""Everything that is about JAX and XLA, and not about seismology.

Only this package may rely on names that JAX, XLA or Equinox do not document. `tests/runtime` has a
test for each, which fails when the name stops working.
"""
