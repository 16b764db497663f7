"""A path as a beta-spline, and the time along it (Moser, Nolet & Snieder 1992).

A reflection is two splines that share their middle control point, which lies on the reflector.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.stencil import Scalar
from jaxtomo.runtime.fusion import materialise

Controls = Float[Array, "3 control"]
Samples = Float[Array, "3 leg part segment"]

SAMPLES = 4
"""The samples in each segment: two pairs of Gauss points, which are almost evenly spaced."""

_AT = (np.array([[0.5], [1.5]]) + np.array([-0.5, 0.5]) / np.sqrt(3)).ravel() / 2
_BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
"""The beta-spline basis by rising powers, with a bias of 1 and no tension.

Tension would only put corners in a smooth ray.
"""
_VALUES = _BASIS @ np.vander(_AT, 4, increasing=True).T
_SLOPES = (_BASIS[:, 1:] * [1, 2, 3]) @ np.vander(_AT, 3, increasing=True).T / SAMPLES


def corners(medium: Medium, controls: Controls) -> np.ndarray:
    """Mark the control points that end a spline."""
    last = controls.shape[1] - 1
    return np.arange(last + 1) % (last if medium.reflector is None else last // 2) == 0


def sharpened(medium: Medium, controls: Controls, amount: float) -> Controls:
    """Subtract `amount` of their second difference from `controls`.

    With 1/6, the spline passes through the original points.
    """
    second = jnp.pad(controls[:, 2:] - 2 * controls[:, 1:-1] + controls[:, :-2], ((0, 0), (1, 1)))
    return controls - amount * ~corners(medium, controls) * second


def subdivided(medium: Medium, controls: Controls) -> Controls:
    """Return the control points of the same path with twice as many segments."""
    kept = sharpened(medium, controls, -1 / 8)
    added = (controls[:, :-1] + controls[:, 1:]) / 2
    pairs = jnp.stack([kept[:, :-1], added], axis=-1).reshape(3, -1)
    return jnp.concatenate([pairs, kept[:, -1:]], axis=1)


def with_bounce_on_reflector(medium: Medium, controls: Controls) -> Controls:
    """Move the point of reflection, if there is one, vertically onto the reflector."""
    if medium.reflector is None:
        return controls
    bounce = np.zeros(controls.shape, bool)
    bounce[2, middle := controls.shape[1] // 2] = True
    return jnp.where(bounce, medium.reflector(controls[0, middle], controls[1, middle]), controls)


def _extended(medium: Medium, controls: Controls) -> Float[Array, "3 leg control"]:
    """Add a mirrored control point at each end of each spline, so that it meets its ends."""
    legs, middle = controls[:, None], controls.shape[1] // 2
    if medium.reflector is not None:
        legs = jnp.stack([controls[:, : middle + 1], controls[:, middle:]], axis=1)
    before, after = 2 * legs[..., :1] - legs[..., 1:2], 2 * legs[..., -1:] - legs[..., -2:-1]
    return jnp.concatenate([before, legs, after], axis=-1)


def sample(medium: Medium, controls: Controls) -> tuple[Samples, Samples]:
    """Return points along the path, and for each the vector of the piece that it stands for."""
    legs = materialise(_extended(medium, controls))
    count = legs.shape[-1] - 3
    return materialise(
        tuple(
            sum(legs[:, :, None, i : i + count] * basis[i, :, None] for i in range(4))
            for basis in (_VALUES, _SLOPES)
        )
    )


def in_order(values: Float[Array, "... leg part segment"]) -> Float[Array, "... sample"]:
    """Flatten samples into their order from one end of the path to the other."""
    return values.swapaxes(-1, -2).reshape(*values.shape[:-3], -1)


def polylines(medium: Medium, controls: Controls) -> Float[Array, "3 leg vertex"]:
    """Return each spline as a polyline through its ends and every other sample."""
    ends = controls[:, :: (controls.shape[1] - 1) // (1 if medium.reflector is None else 2), None]
    inner = in_order(sample(medium, controls)[0][:, :, None, ::2])
    return jnp.concatenate([ends[:, :-1], inner, ends[:, 1:]], axis=-1)


def lengths(vectors: Float[Array, "3 ..."]) -> Float[Array, "..."]:
    return jnp.sqrt(vectors[0] ** 2 + vectors[1] ** 2 + vectors[2] ** 2 + 1e-30)


def time_along(medium: Medium, controls: Controls) -> tuple[Scalar, Controls]:
    """Return the time along a path, and its gradient with respect to the control points."""
    points, pieces = sample(medium, controls)
    slowness, back = jax.vjp(medium.__call__, tuple(points))
    slowness, length = materialise((slowness, lengths(pieces)))
    cotangents = jnp.stack(materialise(back(length)[0])), materialise(pieces * (slowness / length))
    # This is the transpose of `sample`, written in slices that compile to a vector loop.
    cotangents = materialise([jnp.pad(one, [(0, 0)] * 3 + [(3, 3)]) for one in cotangents])
    count = points.shape[-1] + 3
    gradient = sum(
        one[:, :, part, 3 - i : 3 - i + count] * float(weight)
        for one, basis in zip(cotangents, (_VALUES, _SLOPES), strict=True)
        for (i, part), weight in np.ndenumerate(basis)
    )
    (gradient,) = jax.vjp(partial(_extended, medium), controls)[1](materialise(gradient))
    return (slowness * length).sum(), gradient
