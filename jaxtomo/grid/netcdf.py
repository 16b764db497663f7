"""A grid model as NetCDF variables, either exactly or sampled on flat, evenly spaced levels."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxtomo.grid.model import Grid, GridModel
from jaxtomo.grid.surface import Surface
from jaxtomo.io.models.variables import Coverage, Variable

_MOST_LEVELS, _MOST_POINTS = 400, 1_500_000
_FEWEST_IN_SECTION = 100  # intervals along each axis


def variables(model: GridModel) -> Iterator[Variable]:
    grid = model.grid
    yield "x", "x", grid.x, "x of the nodes"
    yield "y", "y", grid.y, "y of the nodes"
    yield "level", "level", grid.z, "depth of the nodes below surface_depth"
    text = "P velocity; 1/velocity is trilinear between nodes"
    yield "velocity", ("level", "y", "x"), np.asarray(model.velocity, float), text
    for name, surface in (("surface", grid.surface), ("reflector", model.reflector)):
        if surface is not None:
            y, x = axes = f"{name}_y", f"{name}_x"
            yield x, x, surface.x, f"x of the nodes of the {name}"
            yield y, y, surface.y, f"y of the nodes of the {name}"
            yield f"{name}_depth", axes, np.asarray(surface.depth, float), "depth, positive down"


def from_variables(data: dict[str, np.ndarray]) -> GridModel:
    def surface(name: str) -> Surface:
        return Surface(*(data[f"{name}_{part}"] for part in ("x", "y", "depth")))

    ground = surface("surface")
    plain = ground.depth.size == 1 and not np.any(ground.depth)
    grid = Grid(data["x"], data["y"], data["level"], None if plain else ground)
    reflector = surface("reflector") if "reflector_x" in data else None
    return GridModel(grid, data["velocity"], reflector)


def velocity_nodes(model: GridModel) -> Float[np.ndarray, "node axis"]:
    """Return `(x, [y], z)` of the parameters that are velocities."""
    nodes = np.stack(model.grid.nodes, axis=-1).reshape(-1, 3)
    return nodes if len(model.grid.y) > 1 else nodes[:, ::2]


def grid_variables(model: GridModel, coverage: Coverage | None) -> list[Variable]:
    """Sample the surfaces, and velocity and `coverage` on `(z, [y], x)` with NaN outside."""
    grid = model.grid
    x, y, z = _axes(grid)
    plan = ("y", "x") if len(y) > 1 else ("x",)
    y_column = y[:, None] if len(y) > 1 else y[0]
    points = x, y_column, z.reshape(-1, *[1] * len(plan))
    found: list[Variable] = [
        ("x", "x", x, "x"),
        *([("y", "y", y, "y")] if len(y) > 1 else []),
        ("z", "z", z, "depth, positive down"),
        ("velocity", ("z", *plan), model.velocity_at(*points), "P velocity"),
        ("surface_depth", plan, grid.surface(x, y_column) + grid.z[0], "depth of the surface"),
    ]
    if coverage is not None:
        text = f"length of ray per unit {'volume' if len(y) > 1 else 'area'}"
        found.append(("coverage", ("z", *plan), grid.sample(coverage[0], *points), text))
    if (reflector := model.reflector) is not None:
        depth = reflector(x, y_column)[None]
        found.append(("interface", "interface", np.array([1]), "the reflector, of phase 1.2"))
        found.append(("interface_depth", ("interface", *plan), depth, "depth of the reflector"))
    return found


def _axes(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose the axes on which a model is sampled.

    They are the grid's columns, subdivided in 2-D, and levels as close as its closest two.
    """
    x, relief = grid.x, np.asarray(grid.surface(grid.x, grid.y[:, None]))
    top, base = relief.min() + grid.z[0], relief.max() + grid.z[-1]
    count = round((base - top) / np.diff(grid.z).min())
    if len(grid.y) == 1:
        x = np.linspace(x[0], x[-1], (len(x) - 1) * -(-_FEWEST_IN_SECTION // (len(x) - 1)) + 1)
        count *= -(-_FEWEST_IN_SECTION // count)
    most = max(min(_MOST_LEVELS, _MOST_POINTS // (len(x) * len(grid.y))), len(grid.z) - 1)
    return x, grid.y, np.linspace(top, base, min(count, most) + 1)
