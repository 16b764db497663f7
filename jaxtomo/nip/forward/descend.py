"""Normal rays traced down from their picks with NumPy, for starting points and for drawing."""

import numpy as np
from jaxtyping import Float

from jaxtomo.nip.attributes import ANGLE, POSITION, TIME
from jaxtomo.nip.forward.trace import STEEPEST
from jaxtomo.nip.model import SplineModel, interpolant

_STEPS = 16


def descend(
    model: SplineModel, values: Float[np.ndarray, "pick 4"], v0: Float[np.ndarray, " pick"]
) -> Float[np.ndarray, "pick vertex 3"]:
    """Return x, z and the ray's angle at even times up to t0 / 2; all NaN if the ray turns."""
    velocity = interpolant(model)

    def rates(state: np.ndarray) -> np.ndarray:
        x, z, angle = state
        v, v_z, v_x = (velocity(x, z, orders) for orders in ((0, 0), (1, 0), (0, 1)))
        v, sine, cosine = np.where(v > 0, v, np.nan), np.sin(angle), np.cos(angle)
        return np.array([-v * sine, v * cosine, v_x * cosine + v_z * sine])

    x, step = values[:, POSITION], values[:, TIME] / (2 * _STEPS)
    with np.errstate(invalid="ignore", over="ignore"):
        angle = np.arcsin(np.sin(np.radians(values[:, ANGLE])) * velocity(x, 0.0, (0, 0)) / v0)
        states = [np.array([x, np.zeros_like(x), angle])]
        for _ in range(_STEPS):
            slopes = [rates(states[-1])]
            for share in (0.5, 0.5, 1):
                slopes.append(rates(states[-1] + share * step * slopes[-1]))
            states.append(states[-1] + step * np.average(slopes, 0, [1, 2, 2, 1]))
    paths = np.transpose(states, (2, 0, 1)) * [1, 1, np.degrees(1)]
    valid = np.isfinite(paths).all(axis=(1, 2)) & (np.abs(paths[..., 2]) < STEEPEST).all(axis=1)
    paths[~valid] = np.nan
    return paths
