"""Nodes that move with others, so that a layer keeps its thickness or its vertical gradient."""

import numpy as np
from jaxtyping import Int

from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.spans import tied


def leaders(model: LayeredModel) -> Int[np.ndarray, " parameter"]:
    """Return the index of the parameter with which each one moves, which is mostly its own.

    Under a kept thickness, a node of the base follows the node above it. Under a kept gradient,
    every velocity in a column of the mesh follows that at the layer's top.
    """
    parts = [*model.layers, *model.movable]
    first = np.cumsum([0] + [len(part.fixed) for part in parts])
    leader, count = np.arange(first[-1]), len(model.layers)
    for number, layer in enumerate(model.layers, 1):
        x, z = layer.mesh.nodes.T
        kept = np.flatnonzero(tied(model.ties, number, "gradient", x) & ~layer.fixed)
        from_top = np.abs(z[kept] - model.interfaces[number - 1](x[kept]))
        kept = kept[np.lexsort((from_top, x[kept]))]
        _, tops, column = np.unique(x[kept], return_index=True, return_inverse=True)
        leader[first[number - 1] + kept] = first[number - 1] + kept[tops][column]
    # The first layer's top is the surface, below which `prepare` has fixed a tied base.
    for number in range(2, count):
        top, base = model.interfaces[number - 1 : number + 1]
        kept = np.flatnonzero(tied(model.ties, number, "thickness", base.x) & ~base.fixed)
        above = np.abs(base.x[kept, None] - top.x).argmin(axis=1)
        leader[first[count + number - 1] + kept] = leader[first[count + number - 2] + above]
    return leader


def with_followers_fixed(model: LayeredModel) -> LayeredModel:
    """Return `model` with only those nodes free that are unknowns of their own."""
    if not model.ties:
        return model
    leader, parts = leaders(model), [*model.layers, *model.movable]
    ends = np.cumsum([len(part.fixed) for part in parts])[:-1]
    follows = iter(np.split(leader != np.arange(len(leader)), ends))
    layers = [
        Layer(layer.mesh, layer.velocity, vp_vs=layer.vp_vs, fixed=layer.fixed | next(follows))
        for layer in model.layers
    ]
    inner = [curve.changed(fixed=curve.fixed | next(follows)) for curve in model.interfaces[1:-1]]
    return model.changed(layers=layers, interfaces=[model.surface, *inner, model.interfaces[-1]])
