"""A crosswell model as variables: exactly, and sampled on a regular grid."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from jaxtomo.crosswell.box import Box
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import IN_SECTION
from jaxtomo.crosswell.raster import Raster
from jaxtomo.io.models.variables import ANISOTROPY, Coverage, Variable

_TERMS = "of 1, u, v, uv, T2(u), T2(v), T2(u) v, u T2(v), T3(u), T3(v)"


def variables(model: CrosswellModel) -> Iterator[Variable]:
    """List the variables that hold the model exactly."""
    box, slowness = model.box, np.asarray(model.slowness, float)
    yield "box_centre", "map_axis", box.centre, "x and y of u = v = 0"
    yield "box_half", "box_axis", box.half, "distance from there to u = 1, and to v = 1"
    yield "box_direction", "map_axis", box.direction, "unit vector of u on the map"
    yield "planar", (), np.int8(model.planar), "1 for a section at y = 0"
    yield "surfaces", ("surface", "term"), model.surfaces.value, f"depth: coefficients {_TERMS}"
    yield "slowness", ("layer", "term"), slowness, f"slowness: coefficients {_TERMS}"
    if model.anisotropy is not None:
        yield "anisotropy", "layer", np.asarray(model.anisotropy, float), ANISOTROPY


def from_variables(data: dict[str, np.ndarray]) -> CrosswellModel:
    box = Box(*(tuple(data[f"box_{name}"].tolist()) for name in ("centre", "half", "direction")))
    arrays = data["surfaces"], data["slowness"]
    return CrosswellModel(box, *arrays, bool(data["planar"]), anisotropy=data.get("anisotropy"))


def grid_variables(model: CrosswellModel, coverage: Coverage | None) -> Iterator[Variable]:
    """List velocity and `coverage` on `(z, [y], x)`, NaN outside the model, and layer bases."""
    grid = Raster.of(model)
    plan, kept = (("x",), 0) if model.planar else (("y", "x"), slice(None))
    velocity, bases = grid.velocity(model), grid.depths[1:, kept]
    yield "x", "x", grid.x, "distance along the section" if model.planar else "x on the map"
    if not model.planar:
        yield "y", "y", grid.y, "y on the map"
    yield "z", "z", grid.z, "depth, positive down"
    yield "velocity", ("z", *plan), velocity[:, kept], "velocity"
    if model.anisotropy is not None:
        ratios = np.r_[np.nan, model.anisotropy][grid.index // grid.terms.shape[1]]
        yield "anisotropy", ("z", *plan), ratios[:, kept], ANISOTROPY
    yield "interface", "interface", np.arange(len(bases)) + 1, "layer of which it is the base"
    yield "interface_depth", ("interface", *plan), bases, "depth of the base of each layer"
    if coverage is not None:
        density = np.where(np.isnan(velocity), np.nan, coverage[0])[:, kept]
        measure = "area" if model.planar else "volume"
        yield "coverage", ("z", *plan), density, f"length of ray per unit {measure}"


def difference_variables(before: CrosswellModel, after: CrosswellModel) -> Iterator[Variable]:
    """List the change of velocity, on the grid of the earlier model."""
    grid = Raster.of(before)
    dims, kept = (("z", "x"), 0) if before.planar else (("z", "y", "x"), slice(None))
    yield from (variable for variable in grid_variables(before, None) if variable[0] in dims)
    earlier = grid.velocity(before)[:, kept]
    later = np.array([after.velocity_at(grid.x, grid.y[:, None], z) for z in grid.z])[:, kept]
    yield "difference", dims, later - earlier, "later velocity less the earlier"
    yield "relative_difference", dims, later / earlier - 1, "as a share of the earlier velocity"


def velocity_change(
    model: CrosswellModel, pattern: Callable[[np.ndarray], np.ndarray]
) -> Float[np.ndarray, " parameter"]:
    """Fit the change of parameters that changes velocity by the fraction `pattern(points)`."""
    u, v = np.meshgrid(np.linspace(-1, 1, 21), [0.0] if model.planar else np.linspace(-1, 1, 21))
    x, y = model.box.on_map(u.ravel(), v.ravel())
    depths, terms = model.surface_depths(x, y), model.box.terms(x, y)
    points = np.stack(np.broadcast_arrays(x, y, (depths[:-1] + depths[1:]) / 2), axis=-1)
    share = pattern(points.reshape(-1, 3)[:, :: 2 if model.planar else 1]).reshape(-1, len(x))
    wanted = -share * (np.asarray(model.slowness, float) @ terms.T)
    return (wanted @ np.linalg.pinv(terms * (IN_SECTION | (not model.planar))).T).ravel()
