"""Small surveys. All have at most 32 layers and 256 rays, so that one compiled tracer serves."""

from itertools import combinations

import numpy as np

import jaxtomo as jt
from jaxtomo.crosswell import Box, CrosswellModel, thin_layers
from jaxtomo.crosswell.forward.rays import vertices
from jaxtomo.crosswell.forward.solve import solve
from jaxtomo.crosswell.forward.survey import model_state, on_map, plan, sensors_in

BOX = Box((0.0, 0.0), (60.0, 40.0), (0.8, 0.6))


def coefficients(depth):
    """Of the polynomials that `depth(x, y)` gives, one a row."""
    x, y = (axis.ravel() for axis in BOX.on_map(*np.mgrid[-1:1:5j, -1:1:5j]))
    return depth(x, y) @ np.linalg.pinv(BOX.terms(x, y)).T


def folded():
    """Curved layers with all ten terms, and rays in all directions."""
    rng = np.random.default_rng(0)
    surfaces = np.linspace(-60, 60, 13)[:, None] * np.eye(10)[0] + np.r_[0, 9, -6, [1.0] * 7]
    slowness = np.c_[np.ones(12), rng.normal(0, 0.012, (12, 9))] / rng.uniform(2000, 2600, (12, 1))
    ends = rng.uniform(-1, 1, (2, 40, 3)) * [25, 25, 40]
    return CrosswellModel(BOX, surfaces, slowness), jt.Picks(*ends)


def between(wells, error):
    pairs = [np.broadcast_arrays(a[:, None], b[None]) for a, b in combinations(wells, 2)]
    ends = np.concatenate([np.reshape(pair, (2, -1, pair[0].shape[-1])) for pair in pairs], axis=1)
    return jt.Picks(*ends, error=error)


def observed(truth, geometry):
    noise = np.random.default_rng(0).normal(0, geometry.error)
    return geometry.changed(time=np.asarray(jt.traveltimes(truth, geometry)) + noise)


def panel():
    """Two vertical wells in 2-D, and smooth beds."""
    z = 2.0 * np.arange(14)
    geometry = between([np.c_[np.full(14, x), z] for x in (0.0, 20.0)], 1e-5)
    flat = thin_layers(geometry, velocity=2000.0)
    middles = flat.surface_depths(10.0)[:-1] + 0.5
    slowness = 1 / (2000 + 120 * np.sin(middles / 3))
    truth = CrosswellModel(flat.box, flat.surfaces, slowness, planar=True)
    return truth, observed(truth, geometry)


def relief(x, y):
    return 0.7 * x + 0.3 * y


def three_wells():
    """Leaning wells, and beds that dip at 37°."""
    z = 4.0 * np.arange(9)
    heads = ((0, 0, 0.1, 0), (20, 2, 0, 0.1), (6, 18, -0.1, 0))
    geometry = between([np.c_[x + a * z, y + b * z, z] for x, y, a, b in heads], 1e-5)
    places = np.array(heads)[:, :2]
    horizons = {name: np.c_[places, top + relief(*places.T)] for name, top in (("A", 0), ("B", 14))}
    start = thin_layers(geometry, horizons, velocity=2000.0, spacing=2.0)
    velocity = 2000 + 120 * np.sin(start.surface_depths(0, 0)[1:] / 5)
    truth = CrosswellModel(start.box, start.surfaces, 1 / velocity)
    return truth, observed(truth, geometry), horizons


def times_along_rays(model, picks):
    """Integrate slowness along the traced polylines by Gauss's rule, without the tracer's times."""
    survey = plan(model, *sensors_in(model, picks))
    rays = vertices(survey, solve(survey, model_state(model, survey)), np.arange(len(picks)))
    path = on_map(model, np.concatenate(list(rays)))[:, : len(model.slowness) + 1]
    ends = np.sort([path[:, 0], path[:, -1]], axis=0)
    np.testing.assert_allclose(ends, np.sort(sensors_in(model, picks), axis=0), atol=1e-6)
    step, time = np.diff(path, axis=1), 0
    for share in 0.5 + np.array([-1, 1]) / 12**0.5:
        x, y, _ = np.moveaxis(path[:, :-1] + share * step, -1, 0)
        slowness = np.einsum("rlt,lt->rl", model.box.terms(x, y), model.slowness)
        time += np.sum(slowness * np.linalg.norm(step, axis=-1), axis=1) / 2
    return time
