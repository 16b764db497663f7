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
from jaxtomo.layered.frame import Frame, build_frame
from jaxtomo.layered.gather import Arrivals, solve_gather
from jaxtomo.layered.graph import build_graph
from jaxtomo.layered.interpolate import interpolate
from jaxtomo.layered.medium import Medium, fill
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.rows import Rows
from jaxtomo.layered.survey import Survey
from jaxtomo.programs import program

State = Float[Array | np.ndarray, " column"]


class Forward(eqx.Module):
    """Everything about a model and its picks that does not change with the parameters."""

    frame: Frame
    survey: Survey
    size: Float[Array | np.ndarray, ""]

    @classmethod
    def of(cls, model: LayeredModel, survey: Survey) -> "Forward":
        return cls(build_frame(model), survey, np.array(model.size))

    def medium(self, state: State) -> tuple[Medium, Float[Array, ""]]:
        """The medium of a `model_state`, and the velocity that is its unit."""
        velocity, depth = jnp.split(state, [self.frame.nodes])
        unit = jax.lax.stop_gradient(velocity.max())
        return fill(self.frame, (unit / velocity) ** 2, depth / self.size), unit


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    is_ray: Bool[Array, " pick"]
    paths: Float[Array, "gather anchor 2 vertex"]
    """Polylines near the rays, for drawing, in the frame's coordinates."""
    slowness: tuple[Float[Array, "gather anchor 2"], Float[Array, "gather anchor 2"]]
    """At the source and at the receiver, in the frame's units."""


def model_state(model: LayeredModel, frame: Frame) -> State:
    """All velocities, then all depths below the model's highest point; each padded."""
    velocities = [layer.velocity for layer in model.layers]
    depths = [curve.depth - model.z_range[0] for curve in model.curves]
    xp = np if all(isinstance(part, np.ndarray) for part in velocities + depths) else jnp
    parts = (xp.concatenate(velocities), frame.nodes), (xp.concatenate(depths), frame.depths)
    return xp.concatenate([xp.pad(part, (0, size - len(part)), "edge") for part, size in parts])


def parameter_columns(model: LayeredModel, frame: Frame) -> np.ndarray:
    """Where each of `model.parameters` is in the state."""
    ends = frame.nodes + np.cumsum([len(curve.x) for curve in model.curves])
    base = len(model.layers)
    nodes = sum(len(layer.mesh.nodes) for layer in model.layers)
    return np.r_[0:nodes, ends[0] : ends[base - 1], ends[base] : ends[-1]]


def solve(forward: Forward, state: State) -> Solution:
    """The time of every pick, and its derivatives by the state."""
    forward, state = replicate((forward, state))
    # The picks are left out of the large program, so that it serves any number of them.
    anchors = dataclasses.replace(forward.survey, receivers=None, between=None)
    found, scale, seconds = _at_anchors(dataclasses.replace(forward, survey=anchors), state)
    picks = interpolate(forward.survey, found._replace(entries=None, path=None), seconds)
    assert found.entries is not None
    columns, values, counts = found.entries
    rows = Rows(columns, values, counts, scale, picks.between, picks.weights, anchors.capacity)
    assert found.path is not None
    return Solution(picks.time, rows, picks.is_ray, found.path, (found.leaving, found.arriving))


@program
def _at_anchors(forward: Forward, state: Array) -> tuple[Arrivals, Array, Array]:
    """The arrivals, and what turns their derivatives and their times into seconds."""
    survey, (medium, unit) = forward.survey, forward.medium(state)
    shared = medium, build_graph(medium, survey.grid), survey.accuracy
    one = partial(solve_gather, capacity=survey.capacity, room=survey.room)
    velocity = state[: forward.frame.nodes]
    by_velocity = -2 * forward.size / velocity * (unit / velocity) / velocity  # eq. C16
    scale = jnp.concatenate([by_velocity, jnp.full(forward.frame.depths, 1 / unit)])
    return spread(one, shared, survey.gathers), scale, jnp.divide(forward.size, unit)
