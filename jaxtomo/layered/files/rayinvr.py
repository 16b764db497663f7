"""A RAYINVR model as layers of triangles."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.io.files import read_text
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import Nodes, Vin, parse_fin, parse_vin
from jaxtomo.layered.files.meshing import MAX_NODES, padded_layer, subdivided, time_error
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel

_WATER = 1.4, 1.6
"""The top layers are taken for water if their velocities lie in this range, in km/s."""
_THINNEST = 2e-4
"""The thickness of a mesh where its layer pinches out, as a fraction of the model's height."""
_HEAD_WAVE = 30
"""The error of a mesh is tested on a head wave that runs for this many thicknesses of the layer."""
_WEDGE = 0.1
"""The weight of a change in thickness. It is low because that error alternates between cells."""

_log = logging.getLogger("jaxtomo")


def rayinvr_model(path: str, lines: Sequence[str], tolerance: float) -> LayeredModel:
    """Build the model of a v.in, with whatever an r.in and an f.in beside it add."""
    vin, rin = parse_vin(path, lines), Rin.beside(path)
    ends = _x_range(path, vin, rin)
    meshed = []
    for index, vp_vs in enumerate(_vp_vs(vin, rin)):
        meshed.append(_RayinvrLayer(vin, index, ends).meshed(tolerance, vp_vs))
        count = sum(len(layer.mesh.nodes) for layer, _ in meshed)
        check_nodes(count, f"{path}: its first {len(meshed)} layers need", "Raise --tolerance.")
    layers, errors = zip(*meshed, strict=True)
    _log.info(
        f"{path} was meshed with {sum(len(layer.mesh.nodes) for layer in layers):,} nodes. The "
        f"estimated time error in a layer is at most {1e3 * max(errors):.2g} ms"
        + (", since a finer mesh would be too large." if max(errors) > tolerance else ".")
    )
    if all(layer.fixed.all() for layer in layers):
        _log.info(f"The flags in {path} fix every velocity.")
    interfaces = tuple(_polyline(nodes, _knots(ends, nodes)) for nodes in vin.boundaries)
    reflectors = []
    if (fin := Path(path).with_name("f.in")).is_file():
        reflectors = parse_fin(str(fin), read_text(fin).split("\n"))
        _log.info(f"Floating reflectors read from {fin}: {len(reflectors)}.")
    return LayeredModel(layers, interfaces, tuple(_polyline(n, n.x) for n in reflectors))


class _RayinvrLayer:
    """One layer as RAYINVR has it: velocity is linear along its top and base, and between them."""

    def __init__(self, vin: Vin, index: int, ends: tuple[float, float]) -> None:
        self.upper, self.lower = vin.upper[index], vin.lower[index]
        self.knots = _knots(ends, *vin.boundaries[index : index + 2], self.upper, self.lower)
        depths = vin.depths(self.knots)
        self.tops, self.thicknesses = depths[index], depths[index + 1] - depths[index]
        self.thinnest = _THINNEST * np.ptp(depths)

    def top(self, x: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.interp(x, self.knots, self.tops)

    def thickness(self, x: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.interp(x, self.knots, self.thicknesses)

    def velocity(
        self, x: Float[np.ndarray, "..."], share: Float[np.ndarray, "..."]
    ) -> Float[np.ndarray, "..."]:
        return self.upper(x) + share * (self.lower(x) - self.upper(x))

    def meshed(self, tolerance: float, vp_vs: float) -> tuple[Layer, float]:
        """Return about the coarsest layer that meets `tolerance`, and its error in seconds."""
        step = 0.1
        x, rows = self._lattice(step)
        while True:
            layer = self._layer(x, rows, vp_vs)
            error = time_error(layer, self.top, self.thickness, self.velocity, _HEAD_WAVE)
            # The error goes with the square of the step.
            step *= np.clip(np.sqrt(tolerance / max(error, tolerance)), 0.5, 0.85)
            x, rows = self._lattice(step)
            if error <= tolerance or len(x) * (rows + 2) > MAX_NODES or step < 1e-5:
                return layer, error

    def _lattice(self, step: float) -> tuple[Float[np.ndarray, " column"], int]:
        """Choose columns and a number of rows so that log velocity changes by `step` in a cell."""
        upper, lower = np.log(self.upper(self.knots)), np.log(self.lower(self.knots))
        contrast = np.abs(lower - upper).max()
        height = np.maximum(self.thicknesses, self.thinnest)
        wedge = np.abs(np.diff(height)) / np.maximum(height[1:], height[:-1])
        wedge *= _WEDGE * min(contrast / step, 1)
        change = np.abs([np.diff(upper), np.diff(lower), wedge]).max(axis=0)
        return subdivided(self.knots, 1 + (change / step).astype(int)), 2 + int(contrast / step)

    def _layer(self, x: Float[np.ndarray, " column"], rows: int, vp_vs: float) -> Layer:
        share = np.linspace(0, 1, rows)[:, None]
        velocity = self.velocity(x, share)
        # A chord of 1/v² lies above the curve by a twelfth of the second difference, on average.
        # The outer rows keep their values, because head waves run along them.
        squared = velocity**-2
        velocity[1:-1] = (squared[1:-1] - np.diff(squared, 2, axis=0) / 12) ** -0.5
        free = (self.upper.free_at(x) & (share < 1)) | (self.lower.free_at(x) & (share > 0))
        thickness = np.maximum(self.thickness(x), self.thinnest)
        return padded_layer(x, self.top(x), thickness, velocity, ~free, vp_vs)


def _x_range(path: str, vin: Vin, rin: Rin | None) -> tuple[float, float]:
    x = np.concatenate([nodes.x for items in vin for nodes in items])
    left, right = x.min(), x.max()
    if left == right:  # a single node stands at the right edge
        left = rin["xmin"].get(0, 0.0) if rin else 0.0
        if left >= right:
            raise InputError(f"{path}, line 1: the model has no width. Give its top two nodes.")
        _log.info(f"{path} is laterally constant, and was taken to start at x = {left:g}.")
    return left, right


def _knots(ends: tuple[float, float], *items: Nodes) -> Float[np.ndarray, " knot"]:
    return np.unique(np.concatenate([ends, *(item.x for item in items if len(item.x) > 1)]))


def _polyline(nodes: Nodes, x: Float[np.ndarray, " node"]) -> Interface:
    return Interface(x, nodes(x), kinks=True, fixed=~nodes.free_at(x))


def _vp_vs(vin: Vin, rin: Rin | None) -> list[float]:
    """Return each layer's Vp/Vs, from the Poisson's ratios of r.in. It is infinite in water."""
    count = len(vin.upper)
    given = rin["pois"] if rin else {}
    default = given[0] if list(given) == [0] else 0.25  # a lone value serves every layer
    poisson = [given.get(index, default) for index in range(count)]
    if rin and given:
        if not all(-1 < ratio <= 0.5 for ratio in poisson):
            raise rin.error("pois", "Poisson's ratio must be above -1 and at most 0.5. Correct it.")
        _log.info(f"Vp/Vs comes from pois in {rin.path}.")
    if rin and rin["poisbl"]:
        _log.info(f"poisbl in {rin.path} is not used: a layer has one Vp/Vs.")
    for index in range(count):
        velocities = np.r_[vin.upper[index].value, vin.lower[index].value]
        if velocities.min() < _WATER[0] or velocities.max() > _WATER[1]:
            break
        poisson[index] = 0.5
        _log.info(f"Layer {index + 1} was taken for water, which carries no S waves.")
    return [((2 - 2 * p) / (1 - 2 * p)) ** 0.5 if p < 0.5 else np.inf for p in poisson]
