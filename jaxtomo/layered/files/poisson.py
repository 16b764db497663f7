"""Vp/Vs of a RAYINVR model, from the Poisson's ratios of its r.in."""

import logging

import numpy as np
from jaxtyping import Float

from jaxtomo.io.models.job import given_poisson, layer_ratios, vp_vs
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import Vin
from jaxtomo.layered.model.spans import Block

_WATER = 1.4, 1.6
"""Without a Poisson's ratio, the top layers are water if their velocities lie in this range."""
_SAME_EDGE = 0.005
"""The distance in kilometres within which RAYINVR makes one edge of a block from two nodes."""

_log = logging.getLogger("jaxtomo")


def with_water(vin: Vin, rin: Rin | None) -> list[float]:
    """Return each layer's Vp/Vs, with infinity in water even where pois does not mark it."""
    count = len(vin.upper)
    given = given_poisson(rin, count) if rin else {}
    ratios = layer_ratios(rin, count) if rin else [3**0.5] * count
    if rin and given:
        _log.info(f"Vp/Vs comes from pois in {rin.path}.")
    converts = rin is not None and any(number > 0 for number in rin["ncbnd"].values())
    if converts and not given:
        _log.warning(
            "The job has converted waves but no pois, so Vp/Vs is 1.73 in all the ground, as in "
            "RAYINVR. In soft sediment it is often 3 or more, and S legs then come out far too "
            "early. Give pois in r.in, or vp_vs under [[layers]] in a config."
        )
    # Mud can be as slow as water, so where S waves matter only the first layer is judged.
    for index in range(1 if converts else count):
        velocities = np.r_[vin.upper[index].value, vin.lower[index].value]
        if index in given or velocities.min() < _WATER[0] or velocities.max() > _WATER[1]:
            break
        ratios[index] = np.inf
        _log.info(f"Layer {index + 1} was taken for water, which carries no S waves.")
    return ratios


def blocks(
    vin: Vin, rin: Rin | None, ends: tuple[float, float], ratios: list[float]
) -> list[Block]:
    """Return the blocks to which poisl, poisb and poisbl give a ratio of their own."""
    if rin is None:
        return []
    layers, numbers, values = rin["poisl"], rin["poisb"], rin["poisbl"]
    found: dict[tuple[int, int], Block] = {}
    for index in range(next(n for n in range(len(values) + 1) if n not in values)):
        layer, number = int(layers.get(index, 0)), int(numbers.get(index, 0))
        if not 1 <= layer <= len(ratios) or number < 1:
            raise rin.error(
                "poisbl",
                f"entry {index + 1} of poisbl needs a layer from 1 to {len(ratios)} in poisl, and "
                "a block from 1 in poisb. Correct them.",
            )
        edges, ratio = _edges(vin, layer - 1, ends), vp_vs(rin, "poisbl", values[index])
        where = f"In {rin.path}, poisbl is not followed for block {number} of layer {layer}"
        if number >= len(edges):
            _log.warning(f"{where}, which has only {len(edges) - 1}.")
        elif np.isinf(ratio) != np.isinf(ratios[layer - 1]):
            _log.warning(f"{where}: a layer is either fluid or solid throughout. Split it in two.")
        elif np.isfinite(ratio):
            left, right = edges[number - 1 : number + 1].tolist()
            found[layer, number] = Block(layer, left, right, ratio)
    return list(found.values())


def _edges(vin: Vin, index: int, ends: tuple[float, float]) -> Float[np.ndarray, " edge"]:
    """Return the sides of a layer's trapezoids, with infinity for those of the model."""
    x = np.array(ends)
    for nodes in (*vin.boundaries[index : index + 2], vin.upper[index], vin.lower[index]):
        if len(nodes.x) > 1:
            x = np.r_[x, nodes.x[np.abs(nodes.x[:, None] - x).min(axis=1) >= _SAME_EDGE]]
    return np.r_[-np.inf, np.sort(x)[1:-1], np.inf]
