"""A spline model as NetCDF variables, either exactly or sampled on a regular grid."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.ndimage import map_coordinates

from jaxtomo.io.models.variables import Coverage, Variable
from jaxtomo.nip.model import SplineModel, velocity_on_grid

_POINT = {"x": "distance", "z": "depth", "dip": "dip in degrees, positive deeper with x,"}
_PICKED = "x", "t0", "angle", "radius"
_FEWEST, _TO_A_KNOT, _MOST = 100, 6, 2000  # intervals of the grid along an axis


def variables(model: SplineModel) -> Iterator[Variable]:
    yield "knot_x", ("knot_x",), model.x, "distance along the line"
    yield "knot_z", ("knot_z",), model.z, "depth, positive down"
    coefficients = np.asarray(model.velocity, float)
    yield "coefficient", ("knot_z", "knot_x"), coefficients, "of the B-spline centred on each knot"
    if len(model.points):
        columns = np.asarray(model.points, float).T
        for (name, text), values in zip(_POINT.items(), columns, strict=True):
            yield f"point_{name}", ("point",), values, f"{text} of each reflection point"
    if model.picked is not None:
        for name, values in zip(_PICKED, model.picked.T, strict=True):
            yield f"pick_{name}", ("point",), values, f"{name} of the pick that has the point"


def from_variables(data: dict[str, np.ndarray]) -> SplineModel:
    points, picked = (
        np.column_stack([data[f"{kind}_{name}"] for name in names]) if f"{kind}_x" in data else None
        for kind, names in (("point", _POINT), ("pick", _PICKED))
    )
    points = () if points is None else points
    return SplineModel(data["knot_x"], data["knot_z"], data["coefficient"], points, picked)


def velocity_count(model: SplineModel) -> int:
    """Count the first parameters, which set the velocity. The rest are reflection points."""
    return model.velocity.size


def grid_variables(model: SplineModel, coverage: Coverage | None) -> list[Variable]:
    """Sample velocity and `coverage` on `(z, x)`, at round steps over the model's extent."""
    x, z = map(_axis, model.extent, model.spacing[::-1])
    found: list[Variable] = [
        ("x", "x", x, "distance along the line"),
        ("z", "z", z, "depth, positive down"),
        ("velocity", ("z", "x"), velocity_on_grid(model, x, z), "P velocity"),
        ("surface_depth", "x", 0 * x, "depth of the datum"),
    ]
    if coverage is not None:
        axes = zip((z, x), model.extent[::-1], coverage[0].shape, strict=True)
        cells = [(axis - low) / (high - low) * count - 0.5 for axis, (low, high), count in axes]
        where = np.meshgrid(*cells, indexing="ij")
        density = map_coordinates(coverage[0], where, order=1, mode="nearest")
        found.append(("coverage", ("z", "x"), density, "length of ray per unit area"))
    return found


def _axis(ends: tuple[float, float], spacing: float) -> Float[np.ndarray, " point"]:
    length = ends[1] - ends[0]
    wanted = max(min(spacing / _TO_A_KNOT, length / _FEWEST), length / _MOST)
    steps = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[steps <= wanted * (1 + 1e-9)].max()
    return step * np.arange(np.floor(ends[0] / step + 1e-6), np.ceil(ends[1] / step - 1e-6) + 1)
