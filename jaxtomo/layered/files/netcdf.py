"""A layered model as netCDF variables: exactly for model.nc, and on a grid for velocity.nc."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtomo.io.models.variables import ANISOTROPY, Coverage, Variable
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.profile import CrookedProfile, Profile, as_pairs
from jaxtomo.layered.model.raster import raster
from jaxtomo.layered.model.spans import Block, Tie
from jaxtomo.runtime.constant import Constant

_FEWEST, _MOST = (100, 100), (1600, 600)
"""The bounds on the grid's numbers of intervals in x and in z."""
_FEWEST_WITH_INTERFACES = 200, 300
"""A jump in velocity needs a finer grid than the cells do."""


def variables(model: LayeredModel) -> Iterator[Variable]:
    """Yield the variables of model.nc."""
    yield from _layer_variables(model.layers)
    yield from _curve_variables("interface", model.interfaces, 0)
    yield from _curve_variables("reflector", model.reflectors, 1)
    yield from _span_variables(model)
    if model.anisotropy is not None:
        yield "anisotropy", ("layer",), np.asarray(model.anisotropy, float), ANISOTROPY
    if model.node_vp_vs is not None:
        ratios = np.concatenate(model.node_vp_vs, dtype=float)
        yield "node_vp_vs", ("node",), ratios, "Vp/Vs at the node, in place of the layer's"
    if model.baseline is not None:
        yield "baseline_velocity", ("node",), model.baseline.value, "that of the earlier survey"
    if (profile := model.profile) is not None:
        yield "profile_origin", ("map_axis",), profile.origin, "map position of x = 0"
        yield "profile_direction", ("map_axis",), profile.direction, "unit vector of x on the map"
    if isinstance(profile, CrookedProfile):
        yield "profile_corners", ("bend", "map_axis"), profile.corners, "course on the map"
        yield "profile_curve", ("distance", "pair"), profile.curve, "distance, and mean time"
    if model.outline is not None:
        yield "outline", ("vertex", "pair"), model.outline, "x and depth round the ground"
    if model.delay:
        yield "delay", (), model.delay, "seconds by which all shots are late"


def _layer_variables(layers: Sequence[Layer]) -> Iterator[Variable]:
    counts = [len(layer.mesh.nodes) for layer in layers]
    numbers = np.arange(1, len(layers) + 1, dtype=np.int32)
    x, z = np.concatenate([layer.mesh.nodes for layer in layers]).T
    starts = np.cumsum([0, *counts])
    triangles = np.concatenate([layer.mesh.triangles + starts[i] for i, layer in enumerate(layers)])
    velocity = np.concatenate([np.asarray(layer.velocity, float) for layer in layers])
    fixed = np.concatenate([layer.fixed for layer in layers])
    yield "layer", ("layer",), numbers, "layer, from the top down"
    yield "vp_vs", ("layer",), [layer.vp_vs for layer in layers], "Vp/Vs; infinite in a fluid"
    yield "node_layer", ("node",), np.repeat(numbers, counts), "layer whose mesh has the node"
    yield "node_x", ("node",), x, "distance along the section"
    yield "node_z", ("node",), z, "depth, positive down"
    yield "velocity", ("node",), velocity, "P velocity; 1/velocity^2 is linear in a triangle"
    yield "node_fixed", ("node",), fixed, "an inversion keeps this velocity"
    yield "triangles", ("triangle", "corner"), triangles.astype(np.int32), "nodes, counted from 0"


def _curve_variables(kind: str, curves: Sequence[Interface], first: int) -> Iterator[Variable]:
    columns = {
        "number": (
            [np.full(len(c.x), number, np.int32) for number, c in enumerate(curves, first)],
            f"{kind} that has the node, counted from {first}",
        ),
        "x": ([c.x for c in curves], "distance along the section"),
        "z": ([c.known_depth for c in curves], "depth, positive down"),
        "kink": ([c.kinks for c in curves], "the slope may jump here"),
        "active": ([np.r_[c.active, False] for c in curves], "the segment to the right reflects"),
        "fixed": ([c.fixed for c in curves], "an inversion keeps this depth"),
    }
    for name, (parts, text) in columns.items() if curves else ():
        yield f"{kind}_{name}", (f"{kind}_node",), np.concatenate(parts), text


def _span_variables(model: LayeredModel) -> Iterator[Variable]:
    for kind, spans in (("block", model.blocks), ("tie", model.ties)):
        if spans:
            layer, left, right, _ = map(np.array, zip(*spans, strict=True))
            yield f"{kind}_layer", (kind,), layer.astype(np.int32), f"layer that has the {kind}"
            yield f"{kind}_left", (kind,), left.astype(float), "x at which it starts"
            yield f"{kind}_right", (kind,), right.astype(float), "x at which it ends"
    if model.blocks:
        yield "block_vp_vs", ("block",), [block.vp_vs for block in model.blocks], "Vp/Vs"
    if model.ties:
        flags = np.array([tie.keeps == "gradient" for tie in model.ties])
        yield "tie_gradient", ("tie",), flags, "it keeps the gradient, and not the thickness"


def _spans(data: dict[str, np.ndarray], kind: str, last: str) -> Iterator[tuple]:
    names = [f"{kind}_{name}" for name in ("layer", "left", "right", last)]
    return zip(*(data[name].tolist() for name in names if name in data), strict=True)


def from_variables(data: dict[str, np.ndarray]) -> LayeredModel:
    """Rebuild a model from the variables of model.nc."""
    profile = None
    if "profile_origin" in data:
        profile = Profile(*(tuple(data[f"profile_{n}"].tolist()) for n in ("origin", "direction")))
    if profile and "profile_corners" in data:
        course = (as_pairs(data[f"profile_{name}"]) for name in ("corners", "curve"))
        profile = CrookedProfile(profile.origin, profile.direction, *course)
    ratios, numbers = data.get("node_vp_vs"), np.unique(data["node_layer"])
    return LayeredModel(
        tuple(_layer(data, n, vp_vs) for n, vp_vs in enumerate(data["vp_vs"], 1)),
        tuple(_curves(data, "interface")),
        tuple(_curves(data, "reflector")) if "reflector_number" in data else (),
        profile=profile,
        blocks=tuple(map(Block._make, _spans(data, "block", "vp_vs"))),
        ties=tuple(
            Tie(layer, left, right, "gradient" if gradient else "thickness")
            for layer, left, right, gradient in _spans(data, "tie", "gradient")
        ),
        outline=as_pairs(data["outline"]) if "outline" in data else None,
        delay=float(data.get("delay", 0)),
        anisotropy=data.get("anisotropy"),
        node_vp_vs=None if ratios is None else [ratios[data["node_layer"] == n] for n in numbers],
        baseline=Constant(data["baseline_velocity"]) if "baseline_velocity" in data else None,
    )


def _layer(data: dict[str, np.ndarray], number: int, vp_vs: float) -> Layer:
    own, triangles = data["node_layer"] == number, data["triangles"]
    index = np.where(own, np.cumsum(own) - 1, -1)
    mesh = Mesh(np.c_[data["node_x"], data["node_z"]][own], index[triangles[own[triangles[:, 0]]]])
    return Layer(mesh, data["velocity"][own], vp_vs=vp_vs, fixed=data["node_fixed"][own])


def _curves(data: dict[str, np.ndarray], kind: str) -> Iterator[Interface]:
    numbers = data[f"{kind}_number"]
    for number in np.unique(numbers):
        names = "x", "z", "kink", "active", "fixed"
        x, z, kinks, active, fixed = (data[f"{kind}_{name}"][numbers == number] for name in names)
        yield Interface(x, z, kinks=kinks, active=active[:-1], fixed=fixed)


def grid_variables(model: LayeredModel, coverage: Coverage | None) -> Iterator[Variable]:
    """Yield velocity and `coverage` on `(z, x)`, NaN outside the model, and the curves' depths."""
    x, z = _axes(model)
    depths = model.interface_depths(x)
    squares = [np.asarray(layer.velocity, float) ** -2 for layer in model.layers]
    slowness2, *density = raster(model, [squares, *([coverage] if coverage else [])], x, z[:, None])
    yield "x", "x", x, "distance along the section"
    yield "z", "z", z, "depth, positive down"
    yield "velocity", ("z", "x"), slowness2**-0.5, "P velocity"
    yield from _ratios_on_grid(model, slowness2**-0.5, x, z[:, None])
    yield "surface_depth", "x", depths[0], "depth of the surface"
    yield "interface", "interface", np.arange(1, len(depths)), "layer of which it is the base"
    yield "interface_depth", ("interface", "x"), depths[1:], "depth of the base of each layer"
    if density:
        yield "coverage", ("z", "x"), density[0], "length of ray per unit area"
    if model.reflectors:
        floating = [np.where((x < c.x[0]) | (x > c.x[-1]), np.nan, c(x)) for c in model.reflectors]
        yield "reflector", "reflector", np.arange(len(floating)) + 1, "floating reflector"
        yield "reflector_depth", ("reflector", "x"), floating, "depth of each reflector"
    if model.profile is not None:
        east, north = model.profile.on_map(x).T
        yield "map_x", "x", east, "x on the map"
        yield "map_y", "x", north, "y on the map"


def _ratios_on_grid(
    model: LayeredModel, velocity: Float[np.ndarray, "z x"], x: np.ndarray, z: np.ndarray
) -> Iterator[Variable]:
    """Yield whichever the model has of Vp/Vs, anisotropy and a change from a baseline."""
    dims, counts = ("z", "x"), [len(layer.velocity) for layer in model.layers]

    def sampled(values: Any) -> np.ndarray:
        return raster(model, [np.split(np.asarray(values, float), np.cumsum(counts)[:-1])], x, z)[0]

    if model.node_vp_vs is not None:
        own = np.concatenate([layer.velocity for layer in model.layers])
        shear = sampled((np.concatenate(model.node_vp_vs) / own) ** 2) ** -0.5
        ratio = velocity / shear
        yield "velocity_s", dims, shear, "S velocity"
        yield "vp_vs", dims, ratio, "P velocity over S velocity"
        yield "poisson_ratio", dims, (ratio**2 - 2) / (2 * ratio**2 - 2), "Poisson's ratio"
    if model.anisotropy is not None:
        yield "anisotropy", dims, sampled(np.repeat(model.anisotropy, counts)), ANISOTROPY
    if model.baseline is not None:
        change = velocity * sampled(model.baseline.value**-2) ** 0.5 - 1
        yield "relative_difference", dims, change, "change as a share of the earlier velocity"


def velocity_nodes(model: LayeredModel) -> Float[np.ndarray, "node 2"]:
    """Return the position `(x, z)` of every velocity parameter."""
    return np.concatenate([layer.mesh.nodes for layer in model.layers])


def _axes(model: LayeredModel) -> list[Float[np.ndarray, " point"]]:
    """Choose x and z with two points to each of the smaller cells of the finest layer."""
    cells = [np.percentile(np.ptp(layer.mesh.corners, axis=1), 10, 0) for layer in model.layers]
    ranges = np.array([model.x_range, model.z_range])
    fewest = _FEWEST if len(cells) == 1 else _FEWEST_WITH_INTERFACES
    counts = np.clip(np.round(2 * np.ptp(ranges, axis=1) / np.min(cells, axis=0)), fewest, _MOST)
    return [np.linspace(a, b, int(count) + 1) for (a, b), count in zip(ranges, counts, strict=True)]
