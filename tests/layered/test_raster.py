import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.layered.model.raster import raster
from tests.plot import made_up


def irregular():
    corners = [[0, 0], [9, 0], [0, 4], [9, 4]]
    points = np.r_[corners, np.random.default_rng(0).uniform(0, [9, 4], (200, 2))]
    return jt.LayeredModel.from_mesh(jt.Mesh(points + np.array([5e6, -300])), 1)


@pytest.mark.parametrize("model", [made_up.land().model, made_up.marine().model, irregular()])
def test_columns_get_the_values_of_single_points(model):
    rng = np.random.default_rng(1)
    values = [rng.uniform(1, 2, len(layer.mesh.nodes)) for layer in model.layers]
    x, z = np.linspace(*model.x_range, 101), np.linspace(*model.z_range, 61)[:, None]
    np.testing.assert_allclose(raster(model, [values], x, z)[0], model.sample(values, x, z), 1e-6)
