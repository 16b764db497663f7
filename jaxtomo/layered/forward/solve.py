"""The compiled forward problem: times and Fréchet derivatives of a survey in a model."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxtomo.core.errors import InputError
from jaxtomo.layered.bending.graph import Graph, Grid, build_graph
from jaxtomo.layered.forward.anchors.bent import (
    Paths,
    bend_gathers,
    differentiate_gathers,
    search_gather,
)
from jaxtomo.layered.forward.anchors.converge import converge_gathers
from jaxtomo.layered.forward.anchors.fans import shoot_fans
from jaxtomo.layered.forward.anchors.gather import Arrivals, Capacity
from jaxtomo.layered.forward.anchors.shoot import shoot_gathers
from jaxtomo.layered.forward.interpolate import interpolate
from jaxtomo.layered.forward.rivals import Routes, favourites, rivals, unconverged
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.survey import Survey
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame, build_frame
from jaxtomo.layered.shooting.medium import Medium, fill
from jaxtomo.runtime.blocks import RAY_BYTES
from jaxtomo.runtime.constant import is_traced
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

    def converged(self) -> "Forward":
        return replace(self, survey=self.survey.converged())

    def medium(self, state: State) -> tuple[Medium, Float[Array, ""]]:
        """Return the medium of a `model_state`, and the velocity that is its unit."""
        return medium_of(self.frame, self.size, state)[:2]


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    is_ray: Bool[Array, " pick"]
    paths: Float[Array, "gather anchor 2 vertex"] | None
    """The bent paths, if there are any, relative to their sources and in the frame's units."""
    slowness: tuple[Float[Array, "gather anchor 2"], Float[Array, "gather anchor 2"]]
    """The slowness vectors at the source and at the receiver, in the frame's units."""


def model_state(model: LayeredModel, frame: Frame) -> State:
    """Return all velocities, then all depths below the model's highest point, each part padded.

    The anisotropy of each layer follows, if the model has any.
    """
    velocities = [layer.velocity for layer in model.layers]
    if not (is_traced(*velocities) or all(np.all(np.asarray(v) > 0) for v in velocities)):
        raise InputError("Velocities must be positive.")
    depths = [curve.depth - model.z_range[0] for curve in model.curves]
    ratios = [] if model.anisotropy is None else [model.anisotropy]
    xp = np if all(isinstance(part, np.ndarray) for part in velocities + depths + ratios) else jnp
    parts = (xp.concatenate(velocities), frame.nodes), (xp.concatenate(depths), frame.depths)
    padded = [xp.pad(part, (0, size - len(part)), "edge") for part, size in parts]
    return xp.concatenate(padded + ratios)


def parameter_columns(model: LayeredModel, frame: Frame) -> np.ndarray:
    """Return the index in the state of each of `model.parameters`.

    Those of any `node_vp_vs` lie beyond the end of a `model_state`.
    """
    ends = frame.nodes + np.cumsum([len(curve.x) for curve in model.curves])
    base = len(model.layers)
    nodes = sum(len(layer.mesh.nodes) for layer in model.layers)
    further = frame.anisotropic * base + (model.node_vp_vs is not None) * nodes
    others = frame.nodes + frame.depths + np.arange(further)
    return np.r_[0:nodes, ends[0] : ends[base - 1], ends[base] : ends[-1], others]


def solve(forward: Forward, state: State) -> Solution:
    """Compute the time of every pick, and its derivatives by the state."""
    forward, state = replicate((forward, state))
    survey = forward.survey
    gathers, accuracy, capacity = survey.gathers, survey.accuracy, survey.capacity
    grid = None if survey.solver == "shooting" else survey.grid
    medium, graph, scale, seconds = _fill(forward.frame, forward.size, grid, state)
    if graph is None:
        found, paths = _fans(capacity, (medium, accuracy), gathers), None
    else:
        found, paths = _least_times(survey, medium, graph)
    anchors = gathers.receivers, found._replace(entries=None)
    picks = interpolate(survey.receivers, survey.between, *anchors, seconds)
    assert found.entries is not None
    rows = Rows(*found.entries, scale, picks.between, picks.weights, capacity.row)
    return Solution(picks.time, rows, picks.is_ray, paths, (found.leaving, found.arriving))


def _least_times(survey: Survey, medium: Medium, graph: Graph) -> tuple[Arrivals, Array]:
    """Search the graph and bend its paths. Then, if asked, replace them by rays or finer paths."""
    gathers, accuracy, capacity = survey.gathers, survey.accuracy, survey.capacity
    routes = Routes(survey.receivers, survey.between, gathers.receivers)
    shared = medium, graph.spacing, accuracy
    sizes = replace(capacity, row=0, total=0, columns=0)  # More surveys then share the program.
    paths, searched = _search(capacity, (graph, accuracy), gathers)

    def bend_round(_: Any, state: tuple[Paths, Array, Array]) -> tuple[Paths, Array, Array]:
        paths = _bend(sizes, shared, (gathers, state[0], searched, state[1]))
        return paths, *rivals(routes, searched, paths.arrivals, paths.earliest)

    if len(survey.between) == 1:
        paths = _bend(sizes, shared, (gathers, paths, searched, None))
    else:
        state = paths, favourites(routes, searched), paths.earliest
        if is_traced(searched):  # A loop keeps the bending from being compiled twice.
            paths, _, earliest = lax.fori_loop(0, 2, bend_round, state)
        else:
            paths, _, earliest = bend_round(1, bend_round(0, state))
        paths = paths._replace(earliest=earliest)
    found = _differentiate(capacity, medium, (gathers, paths))
    # A rough path of one leg is always accepted.
    if survey.solver == "hybrid" and (not survey.rough or gathers.shot.legs.size > 1):
        found = _shoot(capacity, (medium, accuracy), (gathers, found, paths.earliest))
    if survey.converges:
        wanted = unconverged(routes, found._replace(entries=None))
        found = _converge(capacity, shared, (gathers, found, paths.outline, wanted))
    return found, paths.outline.points


def medium_of(frame: Frame, size: Any, state: State) -> tuple[Medium, Float[Array, ""], Array]:
    """Return the medium, the velocity that is its unit, and whether every velocity is positive.

    Squaring would hide a negative velocity. Rays in such a medium mean nothing, but they end.
    """
    velocity, depth, ratio = jnp.split(state, [frame.nodes, frame.nodes + frame.depths])
    physical = (velocity > 0) & (velocity < jnp.inf)
    unit = lax.stop_gradient(jnp.where(physical, velocity, 1e-30).max())
    sloth = (unit / jnp.where(physical, velocity, unit)) ** 2
    positive = (ratio > 0) & (ratio < jnp.inf)
    anisotropy = jnp.where(positive, ratio, 1) if frame.anisotropic else None
    return fill(frame, sloth, depth / size, anisotropy), unit, physical.all() & positive.all()


# These are separate programs, so that they can be compiled side by side. None
# takes the picks, so that they serve any number of those.
@program
def _fill(
    frame: Frame, size: Array, grid: Grid | None, state: Array
) -> tuple[Medium, Graph | None, Array, Array]:
    """Return the medium, its graph, and the factors that turn derivatives and times to seconds."""
    (medium, unit, physical), velocity = medium_of(frame, size, state), state[: frame.nodes]
    by_velocity = -2 * size / velocity * (unit / velocity) / velocity  # eq. C16
    by_ratio = jnp.full(frame.anisotropic * frame.layers, size / unit)
    scale = jnp.concatenate([by_velocity, jnp.full(frame.depths, 1 / unit), by_ratio])
    seconds = jnp.where(physical, jnp.divide(size, unit), jnp.inf)
    return medium, grid and build_graph(medium, grid), jnp.where(physical, scale, 0), seconds


@partial(program, split=True)
def _search(capacity: Capacity, shared: PyTree, items: PyTree) -> PyTree:
    # A gather's field of times and steps has 8 bytes a node and leg, and is copied a few times.
    nodes = capacity.columns * shared[0].depth.shape[2] * items.shot.legs.layer.shape[1]
    rays = items.receivers.shape[1] + 32 * nodes / RAY_BYTES
    return map_sharded(partial(search_gather, span=capacity.columns), shared, items, rays)


@partial(program, split=True)
def _bend(capacity: Capacity, shared: PyTree, items: PyTree) -> Paths:
    return sharded(partial(bend_gathers, capacity=capacity), shared, items)


@partial(program, split=True)
def _differentiate(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(differentiate_gathers, capacity=capacity), shared, items)


@partial(program, split=True)
def _shoot(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_gathers, capacity=capacity.row), shared, items)


@partial(program, split=True)
def _converge(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(converge_gathers, capacity=capacity.row), shared, items)


@partial(program, split=True)
def _fans(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_fans, capacity=capacity.row, total=capacity.total), shared, items)
