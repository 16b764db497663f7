"""The ray tracer of Trinks et al. (2005).

Squared slowness is linear within each triangle, so a ray is a chain of parabolas, and its time and
Fréchet derivatives have closed forms. Read `segment` (one triangle), `intersection` (interfaces and
Snell's law), `trace` (one ray) and `fan` (two-point rays), in that order.

The other modules serve these. `frame` and `medium` hold the model as tables, `route` turns a phase
into legs, `row` collects derivatives, and `chord` times straight lines for bending.
"""
