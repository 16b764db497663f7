"""The prior of each layer and interface: what the settings say, and first guesses for the rest."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, LayerSettings, Stage
from jaxtomo.inverse.priors.field import Field
from jaxtomo.layered.model.hang import mesh_thickness
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import Relief

_USUAL_CHANGE = 0.1
"""The first guess at the deviation of log velocity in a layer among others."""


def model_fields(
    model: LayeredModel,
    groups: list[Int[np.ndarray, " member"]],
    picks: Picks,
    settings: CommonSettings,
    stage: Stage,
) -> list[Field]:
    """Return a prior for each layer and then each movable curve, whose unknowns `groups` lists."""
    count, range_x = len(model.layers), horizontal_range(model, picks)
    fields = []
    for number, (layer, index) in enumerate(zip(model.layers, groups, strict=False)):
        if not len(index):
            continue
        free, triangles = ~layer.fixed, layer.mesh.triangles
        depth, thickness = _depth_in_layer(model, number)
        guess = (0.3, range_x, thickness / 3) if count == 1 else (_USUAL_CHANGE, range_x, thickness)
        if thin := count > 1 and _is_thin(layer, thickness, picks, settings):
            guess = _USUAL_CHANGE, range_x, 3 * thickness
        points = np.c_[layer.mesh.nodes[:, 0], depth][free]
        triangles = (np.cumsum(free) - 1)[triangles[free[triangles].all(axis=1)]]
        name, own = f"layer {number + 1}", settings.layer(number)
        field = random_field(name, index, points, settings, stage, guess, own)
        if thin:
            field = replace(field, chosen=(False, field.chosen[1], False))
        fields.append(replace(field, triangles=triangles))

    for number, (curve, index) in enumerate(zip(model.movable, groups[count:], strict=True), 1):
        if not len(index):
            continue
        floats = number >= count
        own = LayerSettings() if floats else settings.layer(number - 1)
        name = f"reflector {number - count + 1}" if floats else f"interface {number}"
        depth = np.mean(curve.known_depth - model.surface(curve.x))
        depth = max(depth, 0.01 * np.ptp(model.z_range))
        points, guess = curve.x[~curve.fixed, None], (0.08 * float(depth), range_x)
        fields.append(random_field(name, index, points, settings, stage, guess, own))
    return fields


def _is_thin(layer: Layer, thickness: float, picks: Picks, settings: CommonSettings) -> bool:
    """Tell whether a layer is too thin for the picks and the mesh to resolve beds within it.

    It is if the usual change of velocity moves the time across it by less than a good pick's error,
    and the mesh's columns are farther apart than it is thick. Left to choose, the likelihood gives
    such a layer fast and slow streaks of any strength, which absorb the picks' systematic errors.
    """
    change = _USUAL_CHANGE * thickness / np.median(np.asarray(layer.velocity))
    return bool(change < np.percentile(picks.error, 5) and thickness < (settings.mesh.spacing or 0))


def patchy_field(
    name: str,
    index: Int[np.ndarray, " member"],
    points: Float[np.ndarray, "member 2"],
    settings: CommonSettings,
    stage: Stage,
    guess: tuple[float, float, float],
) -> Field:
    """Build the field of a layer whose trend with depth has a prior of its own.

    Its ranges are bounded. A field that is uniform along the line could put a slow bed anywhere
    above a refractor, and first arrivals would never contradict it.
    """
    return replace(random_field(name, index, points, settings, stage, guess), longest=3 * guess[1])


def horizontal_range(model: LayeredModel, picks: Picks) -> float:
    """Return the first guess at a horizontal range: a third of the line, or of a spread.

    Reflections at short offsets see about as far as they go deep.
    """
    spread = max(2 * picks.distance.max(), float(np.ptp(model.z_range)))
    return min(float(np.ptp(model.x_range)), spread) / 3


def random_field(
    name: str,
    index: Int[np.ndarray, " member"],
    points: Float[np.ndarray, "member axis"],
    settings: CommonSettings,
    stage: Stage,
    guess: tuple[float, ...],
    own: LayerSettings | None = None,
) -> Field:
    """Build the field of a layer, or of a curve if `points` have one axis.

    `guess` has its deviation and its ranges. They stand in for those that neither the layer's `own`
    settings, nor the stage, nor the prior give.
    """
    prior, own, curve = settings.prior, own or LayerSettings(), points.shape[1] == 1
    given = [own.base_deviation, own.base_range]
    if not curve:
        given = [
            next(filter(None, (getattr(source, key) for source in (own, stage, prior))), None)
            for key in ("deviation", "range_x", "range_z")
        ]
    if stage.broad:
        given = given[:1] + [a or 3 * b for a, b in zip(given[1:], guess[1:], strict=True)]
    deviation, *ranges = (float(a or b) for a, b in zip(given, guess, strict=True))
    chosen = tuple(value is None for value in given)
    shape = prior.shape or ("matern" if curve else "exponential")
    return Field(name, index, points, deviation, tuple(ranges), shape, prior.nugget, chosen)


def _depth_in_layer(model: LayeredModel, number: int) -> tuple[Float[np.ndarray, " node"], float]:
    """Return the vertical coordinate in which nodes are correlated, and the mean thickness.

    The coordinate follows the surface in a single layer, and both boundaries of a layer among
    others.
    """
    top, base = model.interfaces[number : number + 2]
    nodes = model.layers[number].mesh.nodes
    thickness = mesh_thickness(top, base, nodes[:, 0], model.z_range)
    if model.outline is not None:  # Depth below the surface would jump at a face.
        return nodes[:, 1], float(np.ptp(model.z_range))
    if len(model.layers) == 1:
        return Relief(top).depth(nodes), thickness.mean()
    share = (nodes[:, 1] - top(nodes[:, 0])) / thickness
    beyond = share - np.clip(share, 0, 1)
    # Nodes far outside only serve an interface that moves, so they stay tied to the nearest row.
    return (share - beyond + 0.3 * np.tanh(beyond)) * thickness.mean(), thickness.mean()
