"""A layered model as a tomo2d mesh, with a file for each reflector."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.layered.files.export.common import Export, candidate_columns, choose_knots, losses
from jaxtomo.layered.files.meshing import MAX_NODES
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.raster import raster

_MOST_ROWS = 200
_LEVELS = np.linspace(0, 1, 801) ** 1.5
"""The depths from which the rows are chosen, as shares of the greatest below the seafloor."""
_DEPTH_ERROR, _VELOCITY_ERROR = 2e-5, 5e-4
"""No node is added for less than these shares of the model's height and of the velocities."""
_AIR = 0.33  # km/s
_DECIMALS = 6
_SMALLEST_CELL = 1e-5  # km, which is ten units of the last decimal


def as_tomo2d(path: Path, model: LayeredModel, scale: float) -> Export:
    """Sample the ground on a sheared mesh that hangs from the seafloor, or from the surface.

    `scale` is the factor from the model's lengths to km.
    """
    solid = [np.isfinite(layer.vp_vs) for layer in model.layers]
    if not any(solid):
        raise InputError("A tomo2d mesh holds the ground, but the model is all water. Add a layer.")
    seafloor = solid.index(True)
    x = _apart(candidate_columns(model, 800), _SMALLEST_CELL / scale)
    depths = model.interface_depths(x)
    floor, base = depths[seafloor], depths[-1]
    if np.any(depths[0] < np.minimum(floor, 0) - model.tolerance):
        raise InputError(
            f"tomo2d has its sea level at z = 0, but the model's water reaches z = "
            f"{depths[0].min():.4g}. Shift the model and the picks."
        )
    below = _apart(_LEVELS * np.max(base - floor), _SMALLEST_CELL / scale)
    # A point on the seafloor itself would count as water.
    z = np.minimum(floor + np.maximum(below, 1.01 * model.tolerance)[:, None], base)
    squares = [np.asarray(layer.velocity, float) ** -2 for layer in model.layers]
    velocity = raster(model, [squares], x, z)[0] ** -0.5

    weights = 1 / (_VELOCITY_ERROR * velocity)
    rows = choose_knots(below, velocity, weights / len(x) ** 0.5, _MOST_ROWS)
    velocity, weights = velocity[rows], weights[rows] / len(rows) ** 0.5
    tolerance = _DEPTH_ERROR * np.ptp(model.z_range)
    curves, weights = np.r_[[floor], velocity].T, np.r_[[0 * floor + 1 / tolerance], weights].T
    columns = choose_knots(x, curves, weights, MAX_NODES // len(rows))

    # On land, tomo2d fills any ground below z = 0 with water, which must not outrun the soil.
    air = min(_AIR, 0.5 * scale * velocity.min())
    water = scale * _mean_velocity(model, x, depths[: seafloor + 1]) or air
    lines = [
        f"{len(columns)} {len(rows)} {water:.{_DECIMALS}f} {air:.{_DECIMALS}f}",
        *(_line(scale * row) for row in (x[columns], floor[columns], below[rows])),
        *map(_line, scale * velocity[:, columns].T),
    ]
    files, phases, notes = {path: "\n".join(lines) + "\n"}, {"first": "first"}, losses(model)
    reflectors = {f"f{n}": curve for n, curve in enumerate(model.reflectors, 1)}
    reflectors |= {f"{n}.2": model.interfaces[n] for n in range(len(solid) - 1, seafloor, -1)}
    for number, (phase, curve) in enumerate(reflectors.items()):
        name = path.with_suffix(f".{phase}.refl" if number else ".refl")
        files[name] = _reflector(curve, scale, tolerance)
        notes.append(f"{name} is the reflector of phase {phase}.")
        if np.ptp(curve.x) < np.ptp(x) - model.tolerance:
            notes.append(f"tomo2d continues {name} level beyond its ends, where it reflects too.")
        phases |= {} if number else {phase: "f1"}
    if len(solid) - seafloor > 1:
        notes.append("A mesh has no jumps, so each interface is spread over the cells it crosses.")
    return Export(files, phases, notes)


def _apart(positions: Float[np.ndarray, " position"], least: float) -> np.ndarray:
    """Keep both ends, and of the other `positions` only those `least` or more from the last."""
    kept = (np.diff(positions[:-1]) >= least) & (positions[-1] - positions[1:-1] >= least)
    return positions[np.r_[True, kept, True]]


def _mean_velocity(
    model: LayeredModel, x: np.ndarray, depths: Float[np.ndarray, "interface column"]
) -> float:
    """Return the velocity that gives the vertical time between the first and the last `depths`."""
    shares, time = (np.arange(16)[:, None] + 0.5) / 16, 0.0
    for layer, top, thickness in zip(model.layers, depths, np.diff(depths, axis=0), strict=False):
        z = top + shares * thickness
        velocity = layer(np.c_[np.tile(x, len(z)), z.ravel()]).reshape(z.shape)
        time += np.sum(thickness * np.mean(1 / velocity, axis=0))
    return float(np.sum(depths[-1] - depths[0]) / time) if time else 0.0


def _reflector(curve: Interface, scale: float, tolerance: float) -> str:
    x = np.union1d(curve.x, np.linspace(curve.x[0], curve.x[-1], 1000))
    x = _apart(x, _SMALLEST_CELL / scale)
    x = x[choose_knots(x, curve(x)[:, None], 1 / tolerance, len(x))]
    return "".join(_line(scale * point) + "\n" for point in np.c_[x, curve(x)])


def _line(values: Float[np.ndarray, " value"]) -> str:
    return " ".join(f"{value + 0:.10g}" for value in values.round(_DECIMALS).tolist())
