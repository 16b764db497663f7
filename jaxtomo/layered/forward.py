"""The compiled forward problem: times and Fréchet derivatives of a survey in a model."""

import dataclasses
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtomo.kernel import replicate, spread
from jaxtomo.layered.fan import hermite
from jaxtomo.layered.frame import Frame, build_frame
from jaxtomo.layered.gather import Arrivals, solve_gather
from jaxtomo.layered.graph import build_graph
from jaxtomo.layered.medium import Medium, fill
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.rows import Rows
from jaxtomo.layered.survey import Survey


class Forward(eqx.Module):
    """Everything about a model and its picks that does not change with the parameters."""

    frame: Frame
    survey: Survey
    size: Float[Array, ""]

    @classmethod
    def of(cls, model: LayeredModel, survey: Survey) -> "Forward":
        return cls(build_frame(model), survey, np.array(model.size))

    def medium(self, state: Float[Array, " column"]) -> tuple[Medium, Float[Array, ""]]:
        """The medium of a `model_state`, and the velocity that is its unit."""
        velocity, depth = state[: self.frame.nodes], state[self.frame.nodes :]
        unit = jax.lax.stop_gradient(velocity.max())
        return fill(self.frame, (unit / velocity) ** 2, depth / self.size), unit


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    is_ray: Bool[Array, " pick"]
    paths: Float[Array, "gather anchor 2 vertex"]
    """Polylines near the rays, for drawing, in the frame's coordinates."""


def model_state(model: LayeredModel, frame: Frame) -> Float[np.ndarray | Array, " column"]:
    """All velocities, then all depths below the model's highest point; each padded."""
    groups = (
        [layer.velocity for layer in model.layers],
        [curve.depth - model.z_range[0] for curve in model.curves],
    )
    on_host = all(isinstance(part, np.ndarray) for group in groups for part in group)
    xp = np if on_host else jnp
    parts = (xp.concatenate(group) for group in groups)
    sizes = frame.nodes, frame.depths
    return xp.concatenate(
        [xp.pad(p, (0, n - len(p)), "edge") for p, n in zip(parts, sizes, strict=True)]
    )


def parameter_columns(model: LayeredModel, frame: Frame) -> np.ndarray:
    """Where each of `model.parameters` is in the state."""
    ends = frame.nodes + np.cumsum([len(curve.x) for curve in model.curves])
    base = len(model.layers)
    nodes = sum(len(layer.mesh.nodes) for layer in model.layers)
    return np.r_[0:nodes, ends[0] : ends[base - 1], ends[base] : ends[-1]]


def solve(forward: Forward, state: Float[Array | np.ndarray, " column"]) -> Solution:
    """The time of every pick, and its derivatives by the state."""
    forward, state = replicate((forward, state))
    # The picks are left out of the large program, so that it serves any number of them.
    anchors = dataclasses.replace(forward.survey, receivers=None, between=None)
    found = _at_anchors(dataclasses.replace(forward, survey=anchors), state)
    bare = found._replace(entries=None, path=None)
    time, (scale, between, weights), is_ray = _at_picks(forward, state, bare)
    rows = Rows(*found.entries, scale, between, weights, forward.survey.capacity)
    return Solution(time, rows, is_ray, found.path)


@jax.jit
def _at_anchors(forward: Forward, state: Float[Array, " column"]) -> Arrivals:
    survey, (medium, _) = forward.survey, forward.medium(state)
    shared = medium, build_graph(medium, survey.grid), survey.accuracy
    one = partial(solve_gather, capacity=survey.capacity, room=survey.room)
    return spread(one, shared, survey.gathers)


@jax.jit
def _at_picks(forward: Forward, state: Float[Array, " column"], found: Arrivals) -> tuple:
    """Interpolate between anchors, by cubic Hermite, and take the earliest of the routes."""
    survey, nodes = forward.survey, forward.frame.nodes
    between = jnp.maximum(survey.between, 0)

    def at_anchors(array: Array) -> tuple[Array, Array]:
        flat = array.reshape(-1, *array.shape[2:])
        return flat[between[..., 0]], flat[between[..., 1]]

    times, slowness = at_anchors(found.time), at_anchors(found.arriving)
    reached = (survey.between[..., 0] >= 0) & jnp.isfinite(times[0]) & jnp.isfinite(times[1])
    times = jnp.where(reached, times[0], 0), jnp.where(reached, times[1], 0)
    a, b = at_anchors(survey.gathers.receivers)
    square = ((b - a) ** 2).sum(axis=-1)
    share = ((survey.receivers - a) * (b - a)).sum(axis=-1) / jnp.where(square > 0, square, 1)

    def blend(pair: tuple[Array, Array]) -> Array:
        return pair[0] + share[..., None] * (pair[1] - pair[0])

    rates = (slowness[0] * (b - a)).sum(axis=-1), (slowness[1] * (b - a)).sum(axis=-1)
    off_line = (blend(slowness) * (survey.receivers - blend((a, b)))).sum(axis=-1)
    time = jnp.where(reached, hermite(share, times, rates) + off_line, jnp.inf)

    def earliest(array: Array) -> Array:
        chosen = array[time.argmin(axis=0), jnp.arange(time.shape[1])]
        return jnp.where(reached.any(axis=0).reshape(-1, *[1] * (array.ndim - 2)), chosen, 0)

    velocity = state[:nodes]
    unit = velocity.max()
    by_velocity = -2 * forward.size / velocity * (unit / velocity) / velocity
    scale = jnp.concatenate([by_velocity, jnp.full(forward.frame.depths, 1 / unit)])
    weights = earliest(jnp.stack([1 - share, share], axis=-1))
    rows = scale, earliest(between).T, weights.T
    return (
        time.min(axis=0) * (forward.size / unit),
        rows,
        earliest(jnp.logical_and(*at_anchors(found.is_ray))) > 0,
    )
