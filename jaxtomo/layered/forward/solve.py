"""The compiled forward problem: times and Fréchet derivatives of a survey in a model."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxtomo.layered.bending.graph import Graph, Grid, build_graph
from jaxtomo.layered.forward.gather import Arrivals, bend_gathers, search_gather
from jaxtomo.layered.forward.interpolate import interpolate
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.shoot import shoot_gathers
from jaxtomo.layered.forward.survey import Capacity, Survey
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame, build_frame
from jaxtomo.layered.shooting.medium import Medium, fill
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import map_sharded, replicate, sharded

State = Float[Array | np.ndarray, " column"]
"""All velocities and depths in one padded vector; see `model_state`."""


class Forward(eqx.Module):
    """Everything about a model and its picks that does not change with the parameters."""

    frame: Frame
    survey: Survey
    size: Float[Array | np.ndarray, ""]

    @classmethod
    def of(cls, model: LayeredModel, survey: Survey) -> "Forward":
        return cls(build_frame(model), survey, np.array(model.size))

    def medium(self, state: State) -> tuple[Medium, Float[Array, ""]]:
        """Return the medium of a `model_state`, and the velocity that is its unit."""
        return _medium(self.frame, self.size, state)


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    is_ray: Bool[Array, " pick"]
    paths: Float[Array, "gather anchor 2 vertex"]
    """Polylines near the rays, for drawing, in the frame's coordinates."""
    slowness: tuple[Float[Array, "gather anchor 2"], Float[Array, "gather anchor 2"]]
    """The slowness vectors at the source and at the receiver, in the frame's units."""


def model_state(model: LayeredModel, frame: Frame) -> State:
    """Return all velocities, then all depths below the model's highest point, each part padded."""
    velocities = [layer.velocity for layer in model.layers]
    depths = [curve.depth - model.z_range[0] for curve in model.curves]
    xp = np if all(isinstance(part, np.ndarray) for part in velocities + depths) else jnp
    parts = (xp.concatenate(velocities), frame.nodes), (xp.concatenate(depths), frame.depths)
    return xp.concatenate([xp.pad(part, (0, size - len(part)), "edge") for part, size in parts])


def parameter_columns(model: LayeredModel, frame: Frame) -> np.ndarray:
    """Return the index in the state of each of `model.parameters`."""
    ends = frame.nodes + np.cumsum([len(curve.x) for curve in model.curves])
    base = len(model.layers)
    nodes = sum(len(layer.mesh.nodes) for layer in model.layers)
    return np.r_[0:nodes, ends[0] : ends[base - 1], ends[base] : ends[-1]]


def solve(forward: Forward, state: State) -> Solution:
    """Compute the time of every pick, and its derivatives by the state."""
    forward, state = replicate((forward, state))
    survey = forward.survey
    gathers, accuracy, capacity = survey.gathers, survey.accuracy, survey.capacity
    medium, graph, scale, seconds = _fill(forward.frame, forward.size, survey.grid, state)
    outlines = _search(capacity, (graph, accuracy), gathers)
    found, paths = _bend(capacity, (medium, graph.spacing, accuracy), (gathers, outlines))
    if survey.shoots:
        found = _shoot(capacity, (medium, accuracy), (gathers, found))
    anchors = gathers.receivers, found._replace(entries=None)
    picks = interpolate(survey.receivers, survey.between, *anchors, seconds)
    assert found.entries is not None
    rows = Rows(*found.entries, scale, picks.between, picks.weights, capacity.row)
    return Solution(picks.time, rows, picks.is_ray, paths, (found.leaving, found.arriving))


def _medium(frame: Frame, size: Any, state: State) -> tuple[Medium, Float[Array, ""]]:
    velocity, depth = jnp.split(state, [frame.nodes])
    unit = jax.lax.stop_gradient(velocity.max())
    return fill(frame, (unit / velocity) ** 2, depth / size), unit


# These are four programs and not one, so that they can be compiled side by side. None
# takes the picks, so that they serve any number of those.
@program
def _fill(
    frame: Frame, size: Array, grid: Grid, state: Array
) -> tuple[Medium, Graph, Array, Array]:
    """Return the medium, its graph, and the factors that turn derivatives and times to seconds."""
    (medium, unit), velocity = _medium(frame, size, state), state[: frame.nodes]
    by_velocity = -2 * size / velocity * (unit / velocity) / velocity  # eq. C16
    scale = jnp.concatenate([by_velocity, jnp.full(frame.depths, 1 / unit)])
    return medium, build_graph(medium, grid), scale, jnp.divide(size, unit)


@partial(program, split=True)
def _search(capacity: Capacity, shared: PyTree, items: PyTree) -> PyTree:
    return map_sharded(partial(search_gather, span=capacity.columns), shared, items)


@partial(program, split=True)
def _bend(capacity: Capacity, shared: PyTree, items: PyTree) -> tuple[Arrivals, Array]:
    bend = partial(bend_gathers, capacity=capacity.row, total=capacity.total)
    return sharded(bend, shared, items)


@partial(program, split=True)
def _shoot(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_gathers, capacity=capacity.row), shared, items)
