"""Invert nine tenths of the soda-lake survey with defaults, and predict the rest.

The data are from Steiner & Flores Orozco (2023). A pair of positions is set aside whichever of the
two is the shot, so that no reciprocal pick gives the answer away.
"""

import numpy as np
from common import OUT, data, describe, rms, show
from scipy.interpolate import BSpline

import jaxtomo as jt
from jaxtomo.core.picks import distinct

picks = jt.read_picks(data("surface3d/soda_lakes.pck"))
print(f"{np.sum(picks.status != jt.Status.OK)} of {len(picks)} picks have no offset or no time")
picks = picks[picks.status == jt.Status.OK]
ends = distinct(np.r_[picks.sources, picks.receivers])[1].reshape(2, -1)
pair = np.unique(np.sort(ends, axis=0), axis=1, return_inverse=True)[1]
unseen = np.random.default_rng(0).permutation(pair.max() + 1)[pair] <= pair.max() // 10

result = jt.invert(picks[~unseen], progress=show)
print(result.model.grid, describe(result))
result.save(OUT / "soda_lakes")
predicted = np.asarray(jt.traveltimes(jt.read_model(OUT / "soda_lakes/model.nc"), picks[unseen]))
ours = rms(picks.time[unseen] - predicted)
print(f"{unseen.sum()} unseen picks: {1e3 * ours:.3f} ms, {ours / result.rms:.2f} times the rest")

# On level ground, any 1-D model gives a curve of time against offset. None fits better than the
# best of all curves.
knots = np.quantile(picks.distance, np.linspace(0, 1, 41) ** 2)
knots = np.unique(np.r_[0, knots.round(1)[1:-1], knots[-1] + 1])
curve = BSpline.design_matrix(picks.distance, np.r_[0, knots, knots[-1]], 1).toarray()
delays = [np.eye(ends.max() + 1)[end] for end in ends]
for name, design in (("1-D", curve), ("1-D with statics", np.hstack([curve, *delays]))):
    fit = np.linalg.lstsq(design[~unseen], picks.time[~unseen], rcond=1e-9)[0]
    print(f"{name}: {1e3 * rms((picks.time - design @ fit)[unseen]):.3f} ms on the unseen picks")
