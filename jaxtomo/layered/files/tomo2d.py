"""A tomo2d mesh and its reflector as layers of triangles."""

import logging
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.io.files import FilePath, read_text
from jaxtomo.io.tables.no_data import no_data
from jaxtomo.layered.files.meshing import MAX_NODES, padded_layer, subdivided, time_error
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh

_log = logging.getLogger("jaxtomo")


def is_mesh(lines: Sequence[str]) -> bool:
    """Say whether the text starts with `nx nz v_water v_air`, as a tomo2d mesh does."""
    first = next(filter(str.strip, lines), "")
    return re.fullmatch(r"\s*\d{1,9}\s+\d{1,9}(\s+[\d.][-+\d.eE]*){2}\s*", first) is not None


def tomo2d_model(
    path: str, lines: Sequence[str], tolerance: float, reflector: FilePath | None
) -> LayeredModel:
    """Build the ground of a tomo2d mesh, under water if any seafloor is below zero depth."""
    line, counts = next((n, text.split()) for n, text in enumerate(lines, 1) if text.strip())
    nx, nz = map(int, counts[:2])
    check_nodes(nx * nz, f"{path}, line {line}: a mesh of {nx} by {nz} has", "Thin it.")
    numbers = _Numbers(path, lines)
    if min(nx, nz) < 2 or len(numbers.values) != 4 + 2 * nx + nz + nx * nz:
        raise InputError(
            f"{path}, line {numbers.lines[0]}: a mesh of {nx} by {nz} nodes needs two or more each "
            f"way and {2 * nx + nz + nx * nz:,} further numbers, but {len(numbers.values) - 4:,} "
            "follow. Correct the counts, or copy the file again."
        )
    head, x, floor, z, v = np.split(numbers.index, np.cumsum([4, nx, nx, nz]))
    numbers.require_increasing(x, "x")
    numbers.require_known(floor)
    numbers.require_increasing(z, "the depth below the seafloor")
    numbers.require(z[:1], numbers.values[z[:1]] == 0, "the first depth must be 0, the seafloor")
    speeds = np.r_[head[2], v]
    numbers.require(speeds, numbers.values[speeds] > 0, "velocities must be positive")
    head, x, floor, z, v = (numbers.values[part] for part in (head, x, floor, z, v))

    ground, error = _ground(x, floor, z, v.reshape(nx, nz), tolerance)
    _log.info(
        f"{path} was meshed with {len(ground.mesh.nodes):,} nodes. The estimated time error is "
        f"{1e3 * error:.2g} ms"
        + (", since a finer mesh would be too large." if error > tolerance else ".")
    )
    layers, interfaces = [ground], [_polyline(x, floor), _polyline(x, floor + z[-1])]
    if floor.max() > 0:
        water, surface = _water(x, floor, head[2])
        layers, interfaces = [water, *layers], [surface, *interfaces]
    _log.info(f"The ground is layer {len(layers)}" + (", below the water." if layers[1:] else "."))
    reflector = _reflector_beside(path) if reflector is None else reflector
    reflectors = () if reflector is None else (_reflector(os.fspath(reflector), x[[0, -1]]),)
    return LayeredModel(tuple(layers), tuple(interfaces), reflectors)


def _ground(
    x: Float[np.ndarray, " column"],
    floor: Float[np.ndarray, " column"],
    z: Float[np.ndarray, " row"],
    velocity: Float[np.ndarray, "column row"],
    tolerance: float,
) -> tuple[Layer, float]:
    """Subdivide the file's mesh as far as `tolerance` needs. Return the layer and its error."""
    from scipy.interpolate import RegularGridInterpolator  # Few runs need it, and it is slow.

    grid = RegularGridInterpolator((x, z), velocity)
    top, thickness = partial(np.interp, xp=x, fp=floor), partial(np.full_like, fill_value=z[-1])

    def exact(at: np.ndarray, share: np.ndarray) -> np.ndarray:
        return grid((np.clip(at, x[0], x[-1]), np.clip(share, 0, 1) * z[-1]))

    def meshed(columns: np.ndarray, rows: np.ndarray) -> tuple[Layer, float]:
        mesh = Mesh.lattice(columns, top(columns) + rows[:, None])
        layer = Layer(mesh, exact(columns, rows[:, None] / z[-1]).ravel())
        # No ray runs along the top for long, because the velocity has no jump below it.
        return layer, time_error(layer, top, thickness, exact, head_wave=0)

    # The error goes with the square of the change across a cell, so cut where that is largest.
    across = np.sqrt(np.mean(np.diff(np.log(velocity), axis=0) ** 2, axis=1))
    down = np.sqrt(np.mean(np.diff(np.log(velocity), axis=1) ** 2, axis=0))
    step = max(across.max(), down.max())
    layer, error = meshed(x, z)
    while error > tolerance and step > 1e-5:
        step *= 0.6
        columns = subdivided(x, 1 + (across / step).astype(int))
        rows = subdivided(z, 1 + (down / step).astype(int))
        if len(columns) * len(rows) > MAX_NODES:
            break
        layer, error = meshed(columns, rows)
    return layer, error


def _water(
    x: Float[np.ndarray, " column"], floor: Float[np.ndarray, " column"], velocity: float
) -> tuple[Layer, Interface]:
    """Build the sea, which pinches out at any shore, and the surface of both sea and land."""
    before = np.flatnonzero(floor[:-1] * floor[1:] < 0)
    columns = np.union1d(x, x[before] - floor[before] * np.diff(x)[before] / np.diff(floor)[before])
    depth = np.interp(columns, x, floor)
    top, thickness = np.minimum(depth, 0), np.maximum(depth, 0.01 * floor.max())
    fixed = np.full((2, len(columns)), True)
    layer = padded_layer(columns, top, thickness, np.full(fixed.shape, velocity), fixed, np.inf)
    return layer, _polyline(columns, top) if top.any() else _polyline(x[[0, -1]], np.zeros(2))


def _polyline(x: Float[np.ndarray, " node"], depth: Float[np.ndarray, " node"]) -> Interface:
    return Interface(x, depth, kinks=True, fixed=True)


def _reflector_beside(path: str) -> Path | None:
    mesh = Path(path)
    if (own := mesh.with_suffix(".refl")).is_file() and own != mesh:
        return own
    found = sorted(file for file in mesh.parent.glob("refl*") if file.is_file() and file != mesh)
    if len(found) > 1:
        names = ", ".join(other.name for other in found)
        _log.info(f"No reflector was read, because several lie beside {path}: {names}. Name one.")
    return found[0] if len(found) == 1 else None


def _reflector(path: str, sides: Float[np.ndarray, " 2"]) -> Interface:
    """Read a reflector, and continue it level to the `sides` of the mesh, as tomo2d does."""
    numbers = _Numbers(path, read_text(path).split("\n"))
    paired = np.bincount(numbers.lines)[numbers.lines] == 2
    numbers.require(numbers.index, paired, "each line of a reflector must hold x and z")
    if len(numbers.values) < 4:
        raise InputError(f"{path}, line 1: a reflector needs two or more lines of x and z.")
    numbers.require_increasing(numbers.index[::2], "x")
    numbers.require_known(numbers.index[1::2])
    _log.info(f"Floating reflector 1 was read from {path}.")
    x, depth = numbers.values[::2], numbers.values[1::2]
    if len(beyond := sides[(sides < x[0]) | (sides > x[-1])]):
        _log.info(f"Beyond x = {x[0]:g} to {x[-1]:g} it goes on level, as it does in tomo2d.")
    whole = np.union1d(x, beyond)
    return Interface(whole, np.interp(whole, x, depth), kinks=True)


class _Numbers:
    """Every number of a file in free format, and the line that each is on."""

    def __init__(self, path: str, lines: Sequence[str]) -> None:
        rows = []
        for number, line in enumerate(lines, 1):
            try:
                rows.append(np.array(line.split(), float))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}. Give only numbers.") from None
        self.path, self.values = path, np.concatenate(rows)
        self.lines = np.repeat(np.arange(1, len(rows) + 1), [len(row) for row in rows])
        self.index = np.arange(len(self.values))
        self.require(self.index, np.isfinite(self.values), "numbers must be finite")

    def require(self, index: np.ndarray, good: Bool[np.ndarray, " entry"], rule: str) -> None:
        """Raise an `InputError` for the first of the entries at `index` that is not `good`."""
        if not good.all():
            bad = index[good.argmin()]
            raise InputError(
                f"{self.path}, line {self.lines[bad]}: {rule}. Correct it at {self.values[bad]:g}."
            )

    def require_known(self, depths: np.ndarray) -> None:
        self.require(depths, ~no_data(self.values[depths]), "a depth stands for a missing value")

    def require_increasing(self, index: np.ndarray, name: str) -> None:
        self.require(index[1:], np.diff(self.values[index]) > 0, f"{name} must increase")
