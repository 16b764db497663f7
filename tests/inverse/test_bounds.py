import numpy as np

from jaxtomo.inverse.problem import Unknowns


def test_a_bounded_unknown_is_log_velocity_away_from_its_bounds():
    velocity = np.array([121.0, 600, 1500, 2700, 6800, -3])
    lower, upper = np.r_[[120.0] * 5, 0], np.r_[[6900.0] * 5, 0]
    unknowns = Unknowns(None, None, None, lower, upper, None)
    vector = unknowns.vector(velocity)
    values, slope = unknowns.values(vector)
    np.testing.assert_allclose(values, velocity)
    np.testing.assert_allclose(slope, 1e7 * (unknowns.values(vector + 1e-7)[0] - values), 1e-5)
    np.testing.assert_allclose(slope[1:4], velocity[1:4], 0.03)
    for far, bound in ((-1e3, lower), (1e3, upper)):
        np.testing.assert_allclose(unknowns.values(vector + far)[0][:5], bound[:5])
