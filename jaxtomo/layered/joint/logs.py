"""Starting models from boreholes, which show the slow beds that first arrivals cannot."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.boreholes import Boreholes, logs_of
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import Relief

Values = Float[np.ndarray, " value"]

_LEAST_JUMP = 1.35
"""A log shows an interface where its velocity changes by this factor between two samples."""


class Beds(NamedTuple):
    """The layers that the logs show.

    Attributes:
        velocity: The velocity near the top of each layer.
        rise: The share by which the first layer's velocity rises from its top to its base.
        bases: For each interface, the x of the holes that meet it, and its depth in each.
        deepest: The depth of the deepest sample.
    """

    velocity: Values
    rise: float
    bases: list[tuple[Values, Values]]
    deepest: float


def following_logs(model: LayeredModel, boreholes: Boreholes | None) -> LayeredModel:
    """Give a one-layer start the logged velocities, interpolated between the holes."""
    if not (logs := logs_of(boreholes)):
        return model
    (layer,), holes = model.layers, [log.x[0] for log in logs]
    depth, x = Relief(model.surface).depth(layer.mesh.nodes), layer.mesh.nodes[:, 0]
    own, total = np.log(layer.velocity), np.zeros(len(x))
    for log, one in zip(logs, np.eye(len(logs)), strict=True):
        found = np.interp(depth, log.depth, np.log(log.velocity))
        found = np.where(depth < log.depth[0], np.minimum(found, own), found)
        found = np.where(depth > log.depth[-1], np.maximum(found, own), found)
        total += np.interp(x, holes, one) * found
    velocity = np.where(layer.fixed, layer.velocity, np.exp(total))
    return model.changed(layers=[Layer(layer.mesh, velocity, vp_vs=layer.vp_vs, fixed=layer.fixed)])


def logged_beds(boreholes: Boreholes | None, most: int) -> Beds | None:
    """Find up to `most` layers in the logs, or return None if they show no interface.

    The hole with the most jumps sets the layers, and the others' jumps are matched with its own.
    """
    holes = [(log, _jumps(log, most - 1)) for log in logs_of(boreholes)]
    if not any(len(jumps) for _, jumps in holes):
        return None
    best, breaks = max(holes, key=lambda hole: (len(hole[1]), hole[0].depth[-1]))
    wanted, met = _sides(best, breaks), [[] for _ in breaks]
    for log, jumps in holes:
        following = 0
        for jump, sides in zip(jumps, _sides(log, jumps), strict=True):
            unlike = np.abs(wanted - sides).sum(axis=1)
            unlike[(np.diff(wanted)[:, 0] > 0) != (sides[1] > sides[0])] = np.inf
            if np.isfinite(unlike[following:]).any():
                following += int(unlike[following:].argmin()) + 1
                met[following - 1].append((log.x[0], log.depth[jump - 1 : jump + 1].mean()))
    beds = np.split(best.velocity, breaks)
    upper, lower = (np.median(half) for half in np.array_split(np.repeat(beds[0], 2), 2))
    rise = float(np.clip(2 * (lower / upper - 1), 0.02, 2))
    velocity = np.array([np.median(beds[0]) / (1 + rise / 2), *map(np.median, beds[1:])])
    bases = [(x, depth) for x, depth in (np.array(rows).T for rows in met)]
    return Beds(velocity, rise, bases, max(log.depth[-1] for log, _ in holes))


def _jumps(log: Boreholes, most: int) -> Int[np.ndarray, " jump"]:
    """Return the sample below each of the `most` largest jumps that are not single spikes."""
    logs = np.log(log.velocity)
    padded, step = np.pad(logs, 1, "edge"), np.diff(logs)
    lasting = np.sign(step) * (padded[3:] - padded[:-3])
    # A sample that straddles an interface splits its jump, so either neighbour may add to it.
    wide = np.sign(step) * np.array([padded[3:] - logs[:-1], logs[1:] - padded[:-3]])
    around = np.pad(np.abs(step), 2)
    sharp = np.abs(step) > 2 * np.minimum(around[:-4], around[4:])
    size = np.where(sharp, np.minimum(lasting, wide.min(axis=0)), 0)
    found: list[int] = []
    for index in np.argsort(-np.abs(step)).tolist():
        if size[index] > np.log(_LEAST_JUMP) and all(abs(index - one) > 1 for one in found):
            found.append(index)
    return np.sort(np.array(found[:most], int)) + 1


def _sides(log: Boreholes, jumps: Int[np.ndarray, " jump"]) -> Float[np.ndarray, "jump 2"]:
    """Return the log velocity of the beds above and below each jump."""
    beds = np.log([np.median(bed) for bed in np.split(log.velocity, jumps)])
    return np.c_[beds[:-1], beds[1:]]
