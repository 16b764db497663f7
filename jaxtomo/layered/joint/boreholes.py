"""Boreholes as data: what a layered model predicts for them, and its derivatives."""

import logging

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.boreholes import BoreholeFit, Boreholes, logs_of
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.combined import Sparse
from jaxtomo.layered.forward.solve import State, model_state
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame, build_frame
from jaxtomo.runtime.padding import bucket
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

_log = logging.getLogger("jaxtomo")

_MOST_SAMPLES = 60
"""A denser log is averaged. No mesh could follow it, and its errors are not independent."""
_BLUR = 0.35
"""A sample senses the layers within about this share of the distance between samples."""
_BESIDE_JUMP = 0.3
"""This share of a jump in a log is added to the errors of the two samples beside it, since the
interface may be anywhere between them."""
_UNLIKE = 8
"""A log whose velocities are this many times off all the picks' is in another unit."""


def as_fitted(boreholes: Boreholes, model: LayeredModel, picks: Picks) -> Boreholes:
    """Check that the holes are in `model`, and return the rows to fit."""
    (left, right), x = model.x_range, boreholes.x
    if (beyond := (x < left - model.tolerance) | (x > right + model.tolerance)).any():
        raise InputError(
            f"The borehole at x = {x[beyond][0]:.10g} lies outside the model, which spans x = "
            f"{left:.10g} to {right:.10g}. Give its position along the section, or leave it out."
        )
    height = np.ptp(model.interface_depths(x), axis=0)
    inside = boreholes.depth < height
    if (lost := ~inside & ((boreholes.interface > 0) | ~np.isin(x, x[inside]))).any():
        row = lost.argmax()
        raise InputError(
            f"The borehole at x = {x[row]:.10g} has a depth of {boreholes.depth[row]:.6g}, which "
            f"is outside the model: its base is {height[row]:.6g} below the surface. Check the "
            "unit, or deepen the model with `depth` under [mesh]."
        )
    if not inside.all():
        _log.warning(
            f"{np.sum(~inside):,} of {len(x):,} borehole samples are below the model's base, at a "
            f"depth of {height[~inside].min():.4g}, and are left out. See `depth` under [mesh]."
        )
    logs = [_with_jumps(_averaged(log)) for log in logs_of(boreholes[inside])]
    for log in logs:
        _check_unit(log, picks)
    met = [boreholes[boreholes.interface > 0]] if boreholes.interface.any() else []
    return Boreholes(*np.concatenate([list(vars(one).values()) for one in logs + met], axis=1))


def _check_unit(log: Boreholes, picks: Picks) -> None:
    (slow, fast), own = np.percentile(picks.distance / picks.time, [2, 98]), np.median(log.velocity)
    if not slow / _UNLIKE < own < fast * _UNLIKE:
        raise InputError(
            f"The log at x = {log.x[0]:.10g} has velocities of about {own:.4g}, but the picks have "
            f"{slow:.4g} to {fast:.4g}. Give it in the picks' unit of length per second."
        )


def _averaged(log: Boreholes) -> Boreholes:
    """Average the slowness of a dense log, and of samples that share a depth."""
    depth = log.depth
    if len(log) > _MOST_SAMPLES:
        depth = np.digitize(depth, np.linspace(depth[0], depth[-1], _MOST_SAMPLES + 1)[1:-1])
    group = np.unique(depth, return_inverse=True)[1]
    values = log.depth, 1 / log.velocity, log.error / log.velocity
    depth, slowness, share = (np.bincount(group, one) / np.bincount(group) for one in values)
    return Boreholes(log.x[0], depth, 1 / slowness, error=share / slowness)


def _with_jumps(log: Boreholes) -> Boreholes:
    share, steps = log.error / log.velocity, np.pad(np.abs(np.diff(np.log(log.velocity))), 1)
    jump = np.maximum(np.maximum(steps[1:], steps[:-1]) - 3 * np.sqrt(2) * share, 0)
    error = log.velocity * np.hypot(share, _BESIDE_JUMP * jump)
    return Boreholes(log.x, log.depth, log.velocity, error=error)


def observations(data: Boreholes) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Return each row's log velocity or depth, and the error of that."""
    logged = data.interface == 0
    values = np.where(logged, np.log(data.velocity), data.depth)
    return values, data.error / np.where(logged, data.velocity, 1)


class BoreholeData(eqx.Module):
    """The `observations` that a model predicts, as a part of a `Joint` problem.

    A logged velocity is a blend of those of the layers near it, so that it changes smoothly as an
    interface passes. All indices are columns of the model's state.
    """

    nodes: Int[Array, "row layer 3"]
    node_weights: Float[Array, "row layer 3"]
    depths: Int[Array, "row interface 4"]
    depth_weights: Float[Array, "row interface 4"]
    """The nodes and weights of the surface and the interfaces, at each row's hole."""
    met: Bool[Array, "row interface"]
    """The interface of each row that has one."""
    depth: Float[Array, " row"]
    blur: Float[Array, " row"]
    anisotropy: Int[Array, " layer"] | None

    @classmethod
    def of(cls, data: Boreholes, model: LayeredModel, frame: Frame) -> "BoreholeData":
        count = len(model.layers)
        if (deepest := data.interface.max()) >= count:
            raise InputError(
                f"The boreholes meet interface {deepest}, which needs {deepest + 1} layers, but "
                f"the model has {count}. Give --layers {deepest + 1}, or a start with as many."
            )
        points = np.c_[data.x, model.surface(data.x) + data.depth]
        in_layers = [layer.mesh.weights(points) for layer in model.layers]
        on_curves = [curve.weights(data.x) for curve in model.interfaces[:-1]]
        first_node = np.cumsum([0] + [len(layer.velocity) for layer in model.layers[:-1]])
        first_depth = np.cumsum([frame.nodes] + [len(one.x) for one in model.interfaces[:-2]])
        arrays = []
        for pairs, first in ((in_layers, first_node), (on_curves, first_depth)):
            index, weights = (np.stack(part, axis=1) for part in zip(*pairs, strict=True))
            arrays += [(index + first[:, None]).astype(np.int32), weights]
        met = (data.interface[:, None] == np.arange(count)) & (np.arange(count) > 0)
        arrays += [met, data.depth, _BLUR * _intervals(data)]
        rows = np.minimum(np.arange(bucket(len(data), 128)), len(data) - 1)
        ratios = frame.nodes + frame.depths + np.arange(count) if frame.anisotropic else None
        return cls(*replicate([*(array[rows] for array in arrays), ratios]))

    @property
    def size(self) -> int:
        return len(self.depth)

    def converged(self) -> "BoreholeData":
        return self

    def linearise(self, state: State) -> tuple[Float[Array, " row"], Sparse]:
        return _linearise(self, replicate(state))


def _intervals(data: Boreholes) -> Float[np.ndarray, " row"]:
    """Return the length of hole that each sample stands for, at most a fifth of its depth."""
    intervals = np.full(len(data), np.inf)
    for x in np.unique(data.x):
        own = (data.x == x) & (data.interface == 0)
        if own.sum() > 1:
            intervals[own] = np.median(np.diff(np.sort(data.depth[own])))
    return np.minimum(intervals, 0.2 * data.depth + 1e-3 * data.depth.max() + 1e-9)


@program
def _linearise(data: BoreholeData, state: Array) -> tuple[Float[Array, " row"], Sparse]:
    velocity, logged = state[data.nodes], ~data.met.any(axis=1)
    parts = data.node_weights / velocity**2
    sloth = parts.sum(axis=-1)
    logs = -jnp.log(sloth) / 2
    if data.anisotropy is not None:
        logs -= jnp.log(state[data.anisotropy])
    depths = (data.depth_weights * state[data.depths]).sum(axis=-1)
    depths = depths - depths[:, :1]

    # The share of each sample that is below each interface. All of it is below the surface.
    side = jnp.tanh((data.depth[:, None] - depths) / data.blur[:, None]).at[:, 0].set(1)
    shares = -jnp.diff((1 + side) / 2, append=0) * logged[:, None]
    predicted = (shares * logs).sum(axis=1) + (data.met * depths).sum(axis=1)

    by_node = (shares / sloth)[..., None] * parts / velocity
    by_depth = (side**2 - 1) / (2 * data.blur[:, None]) * jnp.diff(logs, prepend=0)
    by_depth = jnp.where(logged[:, None], by_depth, data.met)
    by_depth = by_depth.at[:, 0].set(-by_depth.sum(axis=1))[..., None] * data.depth_weights
    entries = [(data.nodes, by_node), (data.depths, by_depth)]
    if data.anisotropy is not None:
        ratios = jnp.broadcast_to(data.anisotropy, shares.shape).astype(jnp.int32)
        entries.append((ratios, -shares / state[data.anisotropy]))
    columns, values = (
        jnp.hstack([one.reshape(data.size, -1) for one in part])
        for part in zip(*entries, strict=True)
    )
    return predicted, Sparse(columns, values, len(state))


def borehole_fit(data: Boreholes, model: LayeredModel) -> BoreholeFit:
    """Predict the rows that were fitted."""
    frame = build_frame(model)
    found = BoreholeData.of(data, model, frame).linearise(model_state(model, frame))[0]
    predicted = np.array(found, float)[: len(data)]
    return BoreholeFit(data, np.exp(predicted, out=predicted, where=data.interface == 0))
