"""A RAYINVR model as layers of triangles."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.io.models.job import model_beside, model_line, model_path, reflectors_beside
from jaxtomo.io.models.rin import Rin, is_rin
from jaxtomo.io.models.vin import Nodes, Vin, parse_vin
from jaxtomo.layered.files import poisson
from jaxtomo.layered.files.meshing import MAX_NODES, padded_layer, subdivided, time_error
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.spans import Block, Tie, with_edges

_THINNEST = 2e-4
"""The thickness of a mesh where its layer pinches out, as a fraction of the model's height."""
_HEAD_WAVE = 30
"""The error of a mesh is tested on a head wave that runs for this many thicknesses of the layer."""
_WEDGE = 0.1
"""The weight of a change in thickness. It is low because that error alternates between cells."""
_PARTS_WITH_BLOCKS = 8
"""The least columns between two knots of a layer with blocks, so that few of its cells are thin."""

_log = logging.getLogger("jaxtomo")


def rayinvr_model(path: str, lines: Sequence[str], tolerance: float) -> LayeredModel:
    """Build the model of a v.in or an r.in, with whatever the job's other files add."""
    vin, rin = _read(path, lines)
    ends, ratios = _x_range(path, vin, rin), poisson.with_water(vin, rin)
    blocks, meshed = poisson.blocks(vin, rin, ends, ratios), []
    for index, vp_vs in enumerate(ratios):
        own = [block for block in blocks if block.layer == index + 1]
        meshed.append(_RayinvrLayer(vin, index, ends, own).meshed(tolerance, vp_vs))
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
    if reflectors := [_polyline(nodes, nodes.x) for nodes in reflectors_beside(path)]:
        fin = Path(path).with_name("f.in")
        _log.info(f"Floating reflectors read from {fin}: {len(reflectors)}.")
    ties = [
        Tie(number, left, right, "gradient" if items is vin.lower else "thickness")
        for items in (vin.boundaries[1:-1], vin.lower)
        for number, nodes in enumerate(items, 1)
        for left, right in _kept_stretches(nodes)
    ]
    return LayeredModel(layers, _interfaces(vin, ends), reflectors, blocks=blocks, ties=ties)


def _read(path: str, lines: Sequence[str]) -> tuple[Vin, Rin | None]:
    """Parse the model that is named, or that of the r.in that is named, and the job's settings."""
    if not is_rin(lines):
        if (rin := Rin.beside(path)) and model_line(rin) is not None:
            _log.warning(
                f"{rin.path} holds a model and lacks imodf=1, so RAYINVR does not use {path}. To "
                "use RAYINVR's model, name r.in in its place."
            )
        return parse_vin(path, lines), rin
    rin = Rin(Path(path))
    if (vin := model_beside(path, rin)) is None:
        raise InputError(
            f"{path}, line {rin.last_line}: RAYINVR reads no model after these namelists, and "
            f"{model_path(path, rin)} does not exist. Name the file that holds the model."
        )
    _log.info(f"The model was read from {model_path(path, rin)}, as RAYINVR would read it.")
    return vin, rin


def _interfaces(vin: Vin, ends: tuple[float, float]) -> list[Interface]:
    """Build the boundaries. Those that a kept thickness joins get the same nodes."""
    family = np.cumsum([not nodes.kept.any() for nodes in vin.boundaries])
    joined = [[vin.boundaries[n] for n in np.flatnonzero(family == own)] for own in family]
    return [_polyline(a, _knots(ends, *b)) for a, b in zip(vin.boundaries, joined, strict=True)]


def _kept_stretches(nodes: Nodes) -> list[tuple[float, float]]:
    """List the first and the last x of each run of flags -1, with infinity at the model's sides."""
    first, after = np.flatnonzero(np.diff(np.r_[0, nodes.kept, 0])).reshape(-1, 2).T
    left = np.where(first == 0, -np.inf, nodes.x[first])
    right = np.where(after == len(nodes.x), np.inf, nodes.x[after - 1])
    return list(zip(left.tolist(), right.tolist(), strict=True))


class _RayinvrLayer:
    """One layer as RAYINVR has it: velocity is linear along its top and base, and between them."""

    def __init__(
        self, vin: Vin, index: int, ends: tuple[float, float], blocks: Sequence[Block]
    ) -> None:
        self.upper, self.lower, self.blocks = vin.upper[index], vin.lower[index], blocks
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
        parts = np.maximum(1 + (change / step).astype(int), _PARTS_WITH_BLOCKS * bool(self.blocks))
        return with_edges(subdivided(self.knots, parts), self.blocks), 2 + int(contrast / step)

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
        left = rin.number("xmin") if rin else 0.0
        if left >= right:
            raise InputError(f"{path}, line 1: the model has no width. Give its top two nodes.")
        _log.info(f"{path} is laterally constant, and was taken to start at x = {left:g}.")
    return left, right


def _knots(ends: tuple[float, float], *items: Nodes) -> Float[np.ndarray, " knot"]:
    return np.unique(np.concatenate([ends, *(item.x for item in items if len(item.x) > 1)]))


def _polyline(nodes: Nodes, x: Float[np.ndarray, " node"]) -> Interface:
    return Interface(x, nodes(x), kinks=True, fixed=~nodes.free_at(x))
