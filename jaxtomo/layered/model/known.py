"""What host code can know of a model whose depths JAX traces.

Meshes and tables are constants, so they are laid out without those depths.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.interface import Interface, has_known_depth
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.constant import is_traced, namespace

LEEWAY = 1e-3
"""The share of a model's size by which an interface may overlap the next, or leave its mesh."""


def envelope(interfaces: Sequence[Interface], layer: int) -> tuple[Interface, Interface]:
    """Return two curves in NumPy between which a layer lies. Layers are counted from 0.

    A boundary with a `known_depth` is taken as it is. Any other may reach as far as the next
    interface that has one, and gives way to a level line there.
    """

    def limit(outwards: Sequence[Interface], farthest: np.ufunc) -> Interface:
        own, known = outwards[0], next(filter(has_known_depth, outwards))
        if known is own:
            return own.changed(depth=own.known_depth)
        return Interface(own.x[[0, -1]], farthest.reduce(known.known_depth))

    return limit(interfaces[layer::-1], np.minimum), limit(interfaces[layer + 1 :], np.maximum)


def with_guessed_depths(model: LayeredModel) -> LayeredModel:
    """Return `model` with NumPy depths in place of the traced ones, to lay out tables.

    The surface and the base are right. The other depths are a guess, on which no time may depend:
    a curve has its `known_depth`, or else an even share of the room between those that have one.
    """
    if not is_traced(*(curve.depth for curve in model.curves)):
        return model
    known = {
        number: curve.changed(depth=curve.known_depth)
        for number, curve in enumerate(model.interfaces)
        if has_known_depth(curve)
    }

    def guessed(curve: Interface, place: float) -> Interface:
        if has_known_depth(curve):
            return curve.changed(depth=curve.known_depth)
        columns = np.array([one(curve.x) for one in known.values()]).T
        return curve.changed(depth=[np.interp(place, list(known), column) for column in columns])

    return model.changed(
        interfaces=[guessed(curve, number) for number, curve in enumerate(model.interfaces)],
        reflectors=[guessed(curve, len(model.layers) / 2) for curve in model.reflectors],
    )


def check_order(model: LayeredModel) -> None:
    """Refuse interfaces that cross, unless JAX traces them."""
    for number, (x, overlap) in enumerate(_overlaps(model), 1):
        if not is_traced(overlap) and not overlap.max() <= LEEWAY * model.size:
            at = np.nan_to_num(overlap, nan=np.inf).argmax()
            raise InputError(
                f"The base of layer {number} is {overlap[at]:.3g} above its top at x = {x[at]:g}. "
                "Where a layer pinches out, give both interfaces the same depths."
            )


def covered(model: LayeredModel) -> LayeredModel:
    """Return `model`, with a velocity that is not valid if its traced interfaces are not.

    They must not cross, or leave the meshes of their layers.
    """
    if namespace(model.interfaces) is np:
        return model
    beyond = [overlap for _, overlap in _overlaps(model)]
    for layer, pair in zip(model.layers, pairwise(model.interfaces), strict=True):
        for curve in pair:
            top, base = layer.mesh.extent(curve.x)
            beyond += [top - curve.depth, curve.depth - base]
    valid = jnp.concatenate(beyond).max() <= LEEWAY * model.size
    velocity = jnp.where(valid, model.layers[0].velocity, -1)
    return eqx.tree_at(lambda model: model.layers[0].velocity, model, velocity)


def _overlaps(model: LayeredModel) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield, for each layer, some x and how far its base is above its top there."""
    for top, base in pairwise(model.interfaces):
        x = np.union1d(top.x, base.x)
        yield x, top(x) - base(x)
