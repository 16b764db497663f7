"""How finely a model is divided, which sets how finely its rays are searched for."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.layered.bending.graph import Grid
from jaxtomo.layered.model.known import envelope
from jaxtomo.layered.model.layer import ROUNDING, LayeredModel
from jaxtomo.layered.model.mesh import intervals
from jaxtomo.layered.shooting.frame import padded_layers
from jaxtomo.runtime.padding import pad, shared_size

_STRAIGHT = 1e-3
"""Cutting a kink whose slope changes by less than this shortens a path by under 1e-7 of itself."""
_MOST_CORNERS = 512
"""Of a curve with more nodes, only every second or third or so is a corner."""
_LEVELS = np.linspace(0, 1, 301) ** 2


class Scales(NamedTuple):
    """The sizes of a model's cells, in the model's unit of length."""

    cell: float
    """The width of a typical cell or piece, in the layer or curve where those are narrowest."""
    rough_cell: float
    """Like `cell`, but fixed curves count less, since they may have more detail than picks need."""
    narrow: Float[np.ndarray, " layer"]
    """The width of a narrow cell in each layer."""
    rows: Float[np.ndarray, "layer level"]
    """The number of cells between a layer's top and each of `_LEVELS` shares of its thickness."""

    def grid(self, model: LayeredModel, cell: float, finer: int) -> Grid:
        """Lay out a graph with twice the mesh's rows, and a column per `cell` (two if few)."""
        width, single = np.ptp(model.x_range), len(model.layers) == 1
        cells = np.array([intervals(width, one) for one in (cell, self.cell)])
        columns, most = np.clip(finer * np.maximum(cells, np.minimum(2 * cells, 100)), 1, 1023) + 1
        wanted = 2 * self.rows[:, -1].max()
        rows = 96 if wanted > 100 else 64 if single or wanted > 56 else 32 if wanted > 28 else 16
        rows = min(finer * rows, 128)
        # Thick rows would leave few directions near the horizontal, so a part is spread evenly.
        density = self.rows + (0.5 + 0.4 * self.rows[:, -1:]) * _LEVELS
        shares = [np.interp(np.linspace(0, total[-1], rows), total, _LEVELS) for total in density]
        shares += shares[-1:] * (padded_layers(model) - len(shares))
        return Grid.of(np.array(shares), shared_size(most, 256), columns, len(model.layers))

    def entries(self, span: np.ndarray, layers: tuple[int, ...], refinements: int) -> np.ndarray:
        """Estimate the most derivatives of a path through `layers` that is `span` long in x."""
        down = sum(self.rows[layer - 1, -1] for layer in layers) * (2 if len(layers) == 1 else 1)
        # Most of a long path lies in the layer where it turns, but any layer may guide it.
        narrow = self.narrow[np.array(layers) - 1]
        width = min(narrow[len(layers) // 2], 2.5 * narrow.min())
        return (3 * span / width + 4 * down) * 2**refinements + 8 * len(layers)


def measure(model: LayeredModel) -> Scales:
    """Measure the cells of a model, from at most 4000 triangles of each layer."""
    width = float(np.ptp(model.x_range))
    cells, narrow, rows = [width / 32], np.full(len(model.layers), width), []
    for number, layer in enumerate(model.layers):
        stride = 1 + len(layer.mesh.triangles) // 4000
        corners = layer.mesh.corners[np.random.default_rng(0).permutation(len(layer.mesh.corners))]
        corners = corners[::stride]
        top, base = (curve(corners[..., 0]) for curve in envelope(model.interfaces, number))
        share = (corners[..., 1] - top) / np.maximum(base - top, model.tolerance)
        low, high = share.min(axis=1), share.max(axis=1)
        wide = np.ptp(corners[..., 0], axis=1)
        passed = np.clip((_LEVELS[:, None] - low) / (high - low + 1e-12), 0, 1)
        rows.append(stride * (passed - passed[0]) @ wide / (2 * width))
        inside = (high > 1e-6) & (low < 1 - 1e-6)
        if inside.any():
            cells.append(np.median(wide[inside]))
            narrow[number] = np.quantile(wide[inside], 0.25)
    pieces = np.array([np.median(np.diff(curve.x)) for curve in model.curves[1:]])
    leeway = [4 if curve.fixed.all() else 1 for curve in model.curves[1:]]
    cell, rough = (float(max(min(*cells, *p), width / 2000)) for p in (pieces, pieces * leeway))
    return Scales(cell, rough, narrow, np.array(rows))


def corners(model: LayeredModel) -> Float[np.ndarray, "layer corner"]:
    """Return the `Corners` of each layer, in the frame's units."""
    nodes = []
    for number, curve in enumerate(model.interfaces):
        x, inward = curve.x[1:-1], (number == 0) - (number == len(model.layers))
        # Of the two curves that never move, only the juts into the model count.
        if inward and curve.is_polyline:
            x = x[inward * np.diff(np.diff(curve.known_depth) / np.diff(curve.x)) < -_STRAIGHT]
        nodes.append((x[:: 1 + len(x) // _MOST_CORNERS] - model.x_range[0]) / model.size)
    rows = [np.union1d(*pair) for pair in pairwise(nodes)]
    rows = [row[np.diff(row, prepend=0) > ROUNDING] for row in rows]
    rows += rows[-1:] * (padded_layers(model) - len(rows))
    size = shared_size(max(map(len, rows)) + 1, 256)
    return np.array([pad(row, size, np.inf) for row in rows])
