"""A 1-D velocity profile and the depth of a flat reflector that roughly explain reflections."""

import numpy as np
from jaxtyping import Float

from jaxtomo.core.depth_profile import DepthProfile

Values = Float[np.ndarray, " pick"]

_MOST_PICKS = 400


def from_moveout(offset: Values, time: Values) -> DepthProfile | None:
    """Fit a hyperbola to reflections and return its uniform velocity; None without moveout."""
    if np.ptp(offset) < 0.05 * offset.max() or not offset.any():
        return None
    design = np.c_[np.ones(len(offset)), (offset / offset.max()) ** 2]
    delay, moveout = np.linalg.lstsq(design, time**2, rcond=None)[0]
    if not (delay > 0 and moveout > 1e-3 * delay):
        return None
    velocity = offset.max() / np.sqrt(moveout)
    return DepthProfile(np.array([0, velocity * np.sqrt(delay) / 2]), np.full(2, velocity))


def reflector_below(
    profile: DepthProfile, offset: Values, time: Values, ends: Float[np.ndarray, "2 pick"]
) -> float:
    """Find the flat reflector that best fits reflections between sensors at the depths `ends`.

    Half of the picks would put it deeper than the depth returned, and half shallower.
    """
    some = np.lexsort((time, offset))[:: 1 + len(time) // _MOST_PICKS]
    offset, time, ends = offset[some], time[some], ends[:, some]
    low = np.median(ends.max(axis=0))
    high = low + np.median(time) * max(profile(np.array([0, 1e3 * profile.depth[-1]])))
    for _ in range(30):
        depth = (low + high) / 2
        late = np.median(_reflection_times(profile, depth, offset, ends) - time) > 0
        low, high = (low, depth) if late else (depth, high)
    return float(high)


def _reflection_times(
    profile: DepthProfile, depth: float, offset: Values, ends: Float[np.ndarray, "2 pick"]
) -> Values:
    """Return the greatest τ(p) + p × offset over all rays that reach `depth`."""
    edges = depth * np.linspace(0, 1, 61) ** 2
    slowness = 1 / profile((edges[1:] + edges[:-1]) / 2)
    p = slowness.min() * np.sin(np.linspace(0, np.pi / 2, 60))
    crossed = np.diff(np.maximum(edges, ends[..., None]), axis=-1).sum(axis=0)
    vertical = np.sqrt(np.maximum(slowness[:, None] ** 2 - p**2, 0))
    return (crossed @ vertical + offset[:, None] * p).max(axis=1)
