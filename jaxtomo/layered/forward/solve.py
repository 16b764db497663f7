"""The compiled forward problem: times and Fréchet derivatives of a survey in a model."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.core.errors import InputError
from jaxtomo.layered.bending.graph import build_graph
from jaxtomo.layered.bending.path import Outline
from jaxtomo.layered.forward.anchors.bent import bend_gathers, search_gather
from jaxtomo.layered.forward.anchors.fans import shoot_fans
from jaxtomo.layered.forward.anchors.gather import Arrivals, Capacity, Gather
from jaxtomo.layered.forward.anchors.shoot import shoot_gathers
from jaxtomo.layered.forward.ends import fitted
from jaxtomo.layered.forward.interpolate import Routes, contenders, interpolate
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.survey import Survey
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame, build_frame
from jaxtomo.layered.shooting.medium import Medium, fill
from jaxtomo.runtime.blocks import RAY_BYTES, on_cpu
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, map_sharded, replicate, sharded, split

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

    def linearise(self, state: State) -> tuple[Array, Any]:
        """Return the times, and their derivatives as an `Operator`."""
        return solve(self, state)[:2]

    def medium(self, state: State) -> tuple[Medium, Float[Array, ""]]:
        """Return the medium of a `model_state`, and the velocity that is its unit."""
        return medium_of(self.frame, self.size, state)[:2]


class Kept(NamedTuple):
    """The bent paths of a survey, from which to bend those of another model."""

    outlines: Outline
    legs: Int[Array, "gather anchor"]
    """A number that changes if the route to an anchor gains or loses a leg."""


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    is_ray: Bool[Array, " pick"]
    status: Int[Array, " pick"]
    kept: Kept | None
    """None if the solver bends no paths."""
    gathers: Gather
    """Those of the survey, fitted to the model."""
    arrivals: Arrivals
    """Those at the anchors, in the frame's units and without their rows."""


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


def solve(forward: Forward, state: State, kept: Kept | None = None, search: Any = None) -> Solution:
    """Compute the time of every pick, and its derivatives by the state.

    `kept` paths are bent in place of the graph's, unless `search` is true. If the derivatives
    overflow their buffers, all is done again with larger ones. JAX cannot trace that, so the times
    that it traces are then NaN.
    """
    forward, state = replicate((forward, state))
    survey = forward.survey
    medium, scale, seconds = _fill(forward.frame, forward.size, state)
    gathers = fitted(medium, survey) if survey.adapts else survey.gathers
    routes = Routes(survey.receivers, survey.between, gathers.receivers)
    if survey.solver == "shooting":
        found, paths = _fans(survey.capacity, (medium, survey.accuracy), gathers), None
    else:
        paths = _paths(survey, medium, gathers, routes, kept, search)
        found, outlines = _least_times(survey, medium, gathers, routes, paths.outlines)
        paths = paths._replace(outlines=outlines)
    entries, found = found.entries, found._replace(entries=None)
    picks = interpolate(routes, found, seconds)
    at_hand = isinstance(picks.overflows, jax.Array) and not is_traced(picks.overflows)
    if at_hand and picks.overflows:
        return solve(replace(forward, survey=survey.roomier()), state, kept, search)
    assert entries is not None
    rows = Rows(*entries, scale, picks.between, picks.weights, survey.capacity.row)
    return Solution(picks.time, rows, picks.is_ray, picks.status, paths, gathers, found)


def _paths(
    survey: Survey, medium: Medium, gathers: Gather, routes: Routes, kept: Kept | None, afresh: Any
) -> Kept:
    """Return the `kept` paths, or search if told to or if a sensor is now in another layer."""

    def search() -> Kept:
        shared = _graph(medium, survey.grid), survey.accuracy
        sizes = replace(survey.capacity, row=0, total=0, vertices=0)  # More surveys share these.
        outlines, times = _search(sizes, shared, gathers)
        # The path of a labelled phase may turn out not to exist, so it cannot rule another out.
        if len(survey.between) > 1 and not survey.labelled:
            outlines = _unless_beaten(routes, outlines, times)
        return Kept(outlines, _legs(gathers))

    if kept is None or (afresh is None and not survey.adapts):
        return kept or search()
    same = jnp.all(_legs(gathers) == kept.legs) & (afresh is None or ~afresh)
    return lax.cond(same, lambda: kept, search) if is_traced(same) else kept if same else search()


def _least_times(
    survey: Survey, medium: Medium, gathers: Gather, routes: Routes, outlines: Outline
) -> tuple[Arrivals, Outline]:
    """Bend the paths. Then, if asked, replace them by rays.

    Where a pick has several routes, all are first bent coarsely, to see which may be the earliest.
    """
    capacity, several = replace(survey.capacity, columns=0), len(survey.between) > 1
    if on_cpu():  # Room costs nothing there, so rough and final times share their programs.
        capacity = replace(capacity, vertices=survey.finest_vertices)

    def one_round(final: Any, state: tuple[Arrivals | None, Outline, Any]) -> tuple:
        shared = medium, survey.corners, survey.accuracy, np.bool_(True) & final
        found, outlines = _bend(capacity, shared, (gathers, *state[1:]))
        return found, outlines, contenders(routes, found._replace(entries=None))

    state = None, outlines, _with_rivals(routes, outlines) if several else _everything(gathers)
    if not several:
        found, outlines, wanted = one_round(True, state)
    elif is_traced(*outlines):  # A loop keeps the bending from being compiled twice.
        shapes = jax.eval_shape(partial(one_round, jnp.array(True)), state)[0]
        state = jax.tree.map(jnp.zeros_like, shapes), *state[1:]
        found, outlines, wanted = lax.fori_loop(0, 2, lambda n, now: one_round(n > 0, now), state)
    else:
        found, outlines, wanted = one_round(True, one_round(False, state))
    if survey.solver == "hybrid" and (survey.labelled or not survey.rough):
        shoot = _shoot_with_fans if survey.labelled else _shoot
        found = shoot(
            replace(capacity, vertices=0), (medium, survey.accuracy), (gathers, found, wanted)
        )
    return found, outlines


def medium_of(frame: Frame, size: Any, state: State) -> tuple[Medium, Float[Array, ""], Array]:
    """Return the medium, the velocity that is its unit, and whether all its values are valid.

    Squaring would hide a negative velocity. Rays in such a medium mean nothing, but they end.
    """
    velocity, depth, ratio = jnp.split(state, [frame.nodes, frame.nodes + frame.depths])
    physical = (velocity > 0) & (velocity < jnp.inf)
    unit = lax.stop_gradient(jnp.where(physical, velocity, 1e-30).max())
    sloth = (unit / jnp.where(physical, velocity, unit)) ** 2
    positive = (ratio > 0) & (ratio < jnp.inf)
    anisotropy = jnp.where(positive, ratio, 1) if frame.anisotropic else None
    finite = jnp.isfinite(depth)
    medium = fill(frame, sloth, jnp.where(finite, depth, 0) / size, anisotropy)
    return medium, unit, physical.all() & positive.all() & finite.all()


def row_scale(frame: Frame, size: Any, unit: Any, state: State) -> Array:
    """Return the factors that turn a `Row` into seconds per unit of the state."""
    velocity = state[: frame.nodes]
    by_velocity = -2 * size / velocity * (unit / velocity) / velocity  # eq. C16
    by_ratio = jnp.full(frame.anisotropic * frame.layers, size / unit)
    return jnp.concatenate([by_velocity, jnp.full(frame.depths, 1 / unit), by_ratio])


# These are separate programs, so that they can be compiled side by side. None
# takes the picks, so that they serve any number of those.
@program
def _fill(frame: Frame, size: Array, state: Array) -> tuple[Medium, Array, Array]:
    """Return the medium, and the factors that turn derivatives and times to seconds."""
    medium, unit, valid = medium_of(frame, size, state)
    seconds = jnp.where(valid, jnp.divide(size, unit), jnp.inf)
    return medium, jnp.where(valid, row_scale(frame, size, unit, state), 0), seconds


_graph = program(build_graph)


@partial(program, split=True)
def _legs(gathers: Gather) -> Int[Array, "gather anchor"]:
    legs = gathers.shot.legs
    return split(gathers.leg_counts + (legs.size + 1) * (legs.layer[:, :1] + 64 * legs.end[:, :1]))


@partial(program, split=True)
def _everything(gathers: Gather) -> Bool[Array, "gather anchor"]:
    return split(gathers.leg_counts > 0)


@partial(program, split=True)
def _with_rivals(routes: Routes, outlines: Outline) -> Bool[Array, "gather anchor"]:
    return split(routes.with_rivals(all_gather(outlines.marks[..., -1] > 0)))


@partial(program, split=True)
def _unless_beaten(routes: Routes, outlines: Outline, times: Array) -> Outline:
    wanted = routes.contenders(*jnp.unstack(all_gather(times), axis=-1))
    return split(outlines._replace(marks=outlines.marks * wanted[..., None]))


@partial(program, split=True)
def _search(capacity: Capacity, shared: PyTree, items: PyTree) -> PyTree:
    # A gather's field of times and steps has 8 bytes a node and leg, and is copied a few times.
    nodes = capacity.columns * shared[0].depth.shape[2] * items.shot.legs.layer.shape[1]
    rays = items.receivers.shape[1] + 32 * nodes / RAY_BYTES
    return map_sharded(partial(search_gather, span=capacity.columns), shared, items, rays)


@partial(program, split=True)
def _bend(capacity: Capacity, shared: PyTree, items: PyTree) -> tuple[Arrivals, Outline]:
    return sharded(partial(bend_gathers, capacity=capacity), shared, items)


@partial(program, split=True)
def _shoot(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_gathers, capacity=capacity.row, fans=False), shared, items)


@partial(program, split=True)
def _shoot_with_fans(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_gathers, capacity=capacity.row, fans=True), shared, items)


@partial(program, split=True)
def _fans(capacity: Capacity, shared: PyTree, items: PyTree) -> Arrivals:
    return sharded(partial(shoot_fans, capacity=capacity.row, total=capacity.total), shared, items)
