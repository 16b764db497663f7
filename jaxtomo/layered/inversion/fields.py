"""The prior of each layer and interface: what the settings say, and first guesses for the rest."""

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, LayerSettings, Stage
from jaxtomo.inverse.priors.field import Field
from jaxtomo.layered.model.hang import mesh_thickness
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.topography import Relief


def model_fields(
    model: LayeredModel,
    groups: list[Int[np.ndarray, " member"]],
    picks: Picks,
    settings: CommonSettings,
    stage: Stage,
) -> list[Field]:
    """Return a prior for each layer and then each movable curve, whose unknowns `groups` lists."""
    prior, count = settings.prior, len(model.layers)
    range_x = min(float(np.ptp(model.x_range)), 2 * picks.distance.max()) / 3

    def field(
        name: str,
        index: np.ndarray,
        points: np.ndarray,
        given: list,
        guess: tuple,
        triangles: np.ndarray | None = None,
    ) -> Field:
        """Build a field from its `given` deviation and ranges, with `guess` for any not set."""
        if stage.broad:
            given = given[:1] + [a or 3 * b for a, b in zip(given[1:], guess[1:], strict=True)]
        deviation, *ranges = (float(a or b) for a, b in zip(given, guess, strict=True))
        chosen = tuple(value is None for value in given)
        shape = prior.shape or ("exponential" if len(ranges) == 2 else "matern")
        return Field(
            name, index, points, deviation, tuple(ranges), shape, prior.nugget, chosen, triangles
        )

    fields = []
    for number, (layer, index) in enumerate(zip(model.layers, groups, strict=False)):
        if not len(index):
            continue
        free, triangles = ~layer.fixed, layer.mesh.triangles
        depth, thickness = _depth_in_layer(model, number)
        sources = settings.layer(number), stage, prior
        given = [
            next(filter(None, (getattr(source, name) for source in sources)), None)
            for name in ("deviation", "range_x", "range_z")
        ]
        guess = (0.3, range_x, thickness / 3) if count == 1 else (0.1, range_x, thickness)
        points = np.c_[layer.mesh.nodes[:, 0], depth][free]
        triangles = (np.cumsum(free) - 1)[triangles[free[triangles].all(axis=1)]]
        fields.append(field(f"layer {number + 1}", index, points, given, guess, triangles))

    for number, (curve, index) in enumerate(zip(model.movable, groups[count:], strict=True), 1):
        if not len(index):
            continue
        floats = number >= count
        own = LayerSettings() if floats else settings.layer(number - 1)
        name = f"reflector {number - count + 1}" if floats else f"interface {number}"
        depth = np.mean(curve.known_depth - model.surface(curve.x))
        depth = max(depth, 0.01 * np.ptp(model.z_range))
        given = [own.base_deviation, own.base_range]
        fields.append(
            field(name, index, curve.x[~curve.fixed, None], given, (0.08 * depth, range_x))
        )
    return fields


def _depth_in_layer(model: LayeredModel, number: int) -> tuple[Float[np.ndarray, " node"], float]:
    """Return the vertical coordinate in which nodes are correlated, and the mean thickness.

    The coordinate follows the surface in a single layer, and both boundaries of a layer among
    others.
    """
    top, base = model.interfaces[number : number + 2]
    nodes = model.layers[number].mesh.nodes
    thickness = mesh_thickness(top, base, nodes[:, 0], model.z_range)
    if len(model.layers) == 1:
        return Relief(top).depth(nodes), thickness.mean()
    share = (nodes[:, 1] - top(nodes[:, 0])) / thickness
    beyond = share - np.clip(share, 0, 1)
    # Nodes far outside only serve an interface that moves, so they stay tied to the nearest row.
    return (share - beyond + 0.3 * np.tanh(beyond)) * thickness.mean(), thickness.mean()
