"""Splitting the triangles that rays cross (Trinks et al. 2005, figure 1)."""

import numpy as np
from jaxtyping import Bool, Int

from jaxtomo.core.limits import check_nodes
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh

_ADVICE = "Raise the mesh's `spacing`, or refine in fewer stages."


def check_refinements(model: LayeredModel, stages: int) -> None:
    """Refuse so many refining `stages` as would make too many nodes if rays went everywhere."""
    growth = 4.0 ** min(stages, 400)
    count = sum(len(a.fixed) * (1 if a.fixed.all() else growth) for a in model.layers)
    cause = f"With `refine` in {stages} of the stages, the meshes could have"
    check_nodes(count, cause if stages else "The meshes have", _ADVICE)


def refine_model(model: LayeredModel, marked: list[Bool[np.ndarray, " triangle"]]) -> LayeredModel:
    """Return the same velocities on meshes whose `marked` triangles are split, unless fixed."""
    layers = []
    for layer, wanted in zip(model.layers, marked, strict=True):
        mesh, parents = refine(layer.mesh, wanted & ~layer.fixed[layer.mesh.triangles].all(axis=1))
        velocity = (np.asarray(layer.velocity)[parents] ** -2).mean(axis=1) ** -0.5
        fixed = layer.fixed[parents].all(axis=1)
        layers.append(Layer(mesh, velocity, vp_vs=layer.vp_vs, fixed=fixed))
    return model.changed(layers=layers)


def refine(
    mesh: Mesh, marked: Bool[np.ndarray, " triangle"]
) -> tuple[Mesh, Int[np.ndarray, "node 2"]]:
    """Return the finer mesh, and for each of its nodes the two old ones between which it lies.

    A marked triangle becomes four of its own shape, and so does one with two split sides. One with
    a single split side becomes two. Every new triangle lies within an old one, so no time changes.
    """
    ends, sides = mesh.sides
    split = np.zeros(len(ends), bool)
    while True:
        split[sides[marked]] = True
        count = split[sides].sum(axis=1)
        marked = count == 2
        if not marked.any():
            break
    old = np.arange(len(mesh.nodes))
    parents = np.r_[np.c_[old, old], ends[split]]
    middle = (len(old) + np.cumsum(split) - 1)[sides]

    (a, b, c), (facing_a, facing_b, facing_c) = mesh.triangles[count == 3].T, middle[count == 3].T
    quarters = [
        np.c_[a, facing_c, facing_b],
        np.c_[facing_c, b, facing_a],
        np.c_[facing_b, facing_a, c],
        np.c_[facing_a, facing_b, facing_c],
    ]
    halved = np.flatnonzero(count == 1)
    apex = split[sides[halved]].argmax(axis=1)
    a, b, c = (mesh.triangles[halved, (apex + turn) % 3] for turn in range(3))
    halves = [np.c_[a, b, middle[halved, apex]], np.c_[a, middle[halved, apex], c]]
    triangles = np.concatenate([mesh.triangles[count == 0], *quarters, *halves])
    return Mesh(mesh.nodes[parents].mean(axis=1), triangles), parents
