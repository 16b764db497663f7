"""A survey the size of that in Trinks et al. (2005, section 4): over two million picks.

700 shots 50 m apart, 25 m groups, offsets to 30 km, eight phases. Each phase has the range of
offsets and the error that it has in the marine data, in whose true model the times are traced.
"""

import numpy as np
from common import data, describe, marine_errors, show

import jaxtomo as jt

sparse = jt.read_picks(data("marine/picks.csv.gz"))
shots = 35 + 0.05 * np.arange(700)
offsets, phases, errors = [], [], []
for phase in np.unique(sparse.phase):
    some = sparse[sparse.phase == phase]
    nearest, farthest = np.round(np.quantile(some.distance, [0, 1]) / 0.025)
    offsets.append(0.025 * np.arange(nearest, farthest + 1))
    phases += [phase] * len(offsets[-1])
    errors += [np.median(some.error)] * len(offsets[-1])
source = np.repeat(shots, len(phases))
receiver = np.round(source - np.tile(np.concatenate(offsets), len(shots)), 6)
picks = jt.Picks(
    np.c_[source, 0 * source], np.c_[receiver, 0 * source], phase=np.tile(phases, len(shots))
)

error = np.tile(errors, len(shots))
time = np.asarray(jt.traveltimes(jt.read_model(data("marine/true.v.in")), picks))
picks = picks.changed(time=time + np.random.default_rng(0).normal(0, error), error=error)
print(f"{len(picks)} picks, {np.isfinite(time).sum()} with a time", flush=True)

result = jt.invert(picks, jt.read_model(data("marine/start.v.in")), progress=show)
print(describe(result))
print(f"depth errors: {marine_errors(result.model)} m")
