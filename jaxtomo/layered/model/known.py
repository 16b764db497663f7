"""What host code can know of a model whose depths JAX traces.

Meshes and tables are constants, so they are laid out without those depths.
"""

from collections.abc import Sequence

import numpy as np

from jaxtomo.layered.model.interface import Interface, has_known_depth
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.constant import is_traced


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
