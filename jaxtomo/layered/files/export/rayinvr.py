"""A layered model as RAYINVR's v.in and f.in, within the array sizes of its version 1.3."""

from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.io.models.vin_writer import Item, depth_decimals, format_fin, format_vin
from jaxtomo.layered.files.export.common import Export, candidate_columns, choose_knots, losses
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import LayeredModel

MOST_LAYERS = 12  # player
_MOST_NODES = 300  # ppcntr, ppvel and ptrap
_MOST_IN_A_LINE = 10  # for the model's base, and ppfref for a floating reflector
_MOST_REFLECTORS = 10  # pfrefl
_STEP = 0.01
"""Nodes lie at multiples of this many kilometres, since RAYINVR merges those within 5 m."""
_PINCHED = 0.0005
"""RAYINVR takes a layer that is thinner than this many kilometres as pinched out."""
_DEPTH_ERROR, _VELOCITY_ERROR = 5e-5, 5e-4
"""No node is added for less than these shares of the model's height and of a velocity."""
_TIME_ERROR = 2e-3
"""No layer is split for an error that, all the way down, is this share of the vertical time."""
_SHARES = np.linspace(0, 1, 61) ** 2
"""The depths at which a layer is sampled, as shares of its thickness."""

Rows = Float[np.ndarray, "row column"]


def as_rayinvr(path: Path, model: LayeredModel, most_layers: int | None, scale: float) -> Export:
    """Fit RAYINVR's layers to the model. Layers are split until there are `most_layers`.

    By default, only ground of one layer is split, so that no phase changes its code. `scale` is the
    factor from the model's lengths to km.
    """
    count = len(model.layers)
    if count > MOST_LAYERS or len(model.reflectors) > _MOST_REFLECTORS:
        raise InputError(
            f"RAYINVR takes {MOST_LAYERS} layers and {_MOST_REFLECTORS} floating reflectors, but "
            f"the model has {count} and {len(model.reflectors)}. Export it to a tomo2d mesh."
        )
    solid = sum(np.isfinite(layer.vp_vs) for layer in model.layers)
    most_layers = (MOST_LAYERS if solid == 1 else count) if most_layers is None else most_layers
    if not count <= most_layers <= MOST_LAYERS:
        raise InputError(f"--layers must be from the model's {count} to RAYINVR's {MOST_LAYERS}.")

    x = _on_steps(scale * candidate_columns(model, 2 * _MOST_NODES))
    depths = scale * model.interface_depths(x / scale)
    tolerance, decimals = _DEPTH_ERROR * np.ptp(depths), depth_decimals(str(path), depths)
    # The thinnest layer that the file's decimals can hold, and that RAYINVR sees.
    least = (np.floor(_PINCHED * 10**decimals + 1e-6) + 1) / 10**decimals
    width, height = scale * np.ptp(model.x_range), np.diff(depths[[0, -1]], axis=0).max()
    if width < _STEP or height < count * least:
        raise InputError(
            f"{path}: the model is {1e3 * width:.3g} m wide and {1e3 * height:.3g} m thick, but "
            f"RAYINVR's nodes are {1e3 * _STEP:g} m apart and its layers over {1e3 * _PINCHED:g} m "
            "thick. Export it to .nc, .csv or .vtu."
        )
    present = np.diff(depths, axis=0) > scale * model.tolerance
    thin = np.any(present & (np.diff(depths, axis=0) < least), axis=1)
    bounds = _thickened(depths, least * present)
    base = _covering_base(x, bounds[-1], tolerance)
    bounds[-1] = np.interp(x, *base)
    velocities = [scale * _sample(model, n, x / scale, bounds / scale) for n in range(count)]
    thickness, tops, uppers, lowers, last = np.diff(bounds, axis=0), [], [], [], []
    for number, shares in enumerate(_splits(velocities, thickness, most_layers, least)):
        fitted = _fit(velocities[number], shares)
        tops += list(bounds[number] + shares[:-1, None] * thickness[number])
        uppers, lowers = uppers + list(fitted[:-1]), lowers + list(fitted[1:])
        last.append(len(tops))

    needed = _needed_columns(path, x, base, present)
    knots, pairs = _nodes(x, np.array(tops), np.array(uppers), np.array(lowers), needed, tolerance)
    wanted = least * np.repeat(present, np.diff([0, *last]), axis=0)[:, knots]
    boundaries = _rounded(x[knots], np.array(tops)[:, knots], base, wanted, decimals)
    items = [item for top, pair in zip(boundaries, pairs, strict=False) for item in (top, *pair)]
    files = {path: format_vin(str(path), [*items, boundaries[-1]], decimals)}
    if model.reflectors:
        reflectors = [_reflector(curve, scale, tolerance) for curve in model.reflectors]
        files[path.with_name("f.in")] = format_fin(str(path), reflectors)
    phases = {"first": "first"} | {f"{n}.2": f"{last[n - 1]}.2" for n in range(1, count)}
    phases |= {f"f{n + 1}": f"f{n + 1}" for n in range(len(model.reflectors))}
    thickened = [
        f"Layer {number} was made {1e3 * least:g} m thick where it is thinner, since RAYINVR would "
        "take it as pinched out."
        for number in np.flatnonzero(thin) + 1
    ]
    return Export(files, phases, losses(model) + thickened + _notes(model, x, last))


def _thickened(bounds: Rows, least: Rows) -> Rows:
    """Lower the boundaries until each layer has its `least` thickness."""
    needed = np.cumsum(np.pad(least, ((1, 0), (0, 0))), axis=0)
    return np.maximum.accumulate(bounds - needed) + needed


def _needed_columns(
    path: Path, x: np.ndarray, base: Item, present: Bool[np.ndarray, "layer column"]
) -> Int[np.ndarray, " needed"]:
    """Return the columns of the base's nodes, and those on both sides of each layer's ends.

    With nodes there, no wedge is longer in the file than it is in the model.
    """
    ends = np.flatnonzero(np.diff(present, axis=1).any(axis=0))
    needed = np.unique(np.r_[np.searchsorted(x, base[0]), ends, ends + 1])
    if len(needed) > _MOST_NODES:
        raise InputError(
            f"{path}: the layers pinch out at {len(ends)} places, which is too many for RAYINVR's "
            f"{_MOST_NODES} nodes. Export the model to a tomo2d mesh."
        )
    return needed


def _rounded(x: np.ndarray, tops: Rows, base: Item, least: Rows, decimals: int) -> list[Item]:
    """Round the boundaries as the file will, and leave each layer its `least` thickness."""
    tops, depth = _thickened(tops.round(decimals), least[:-1]), base[1].round(decimals)
    lacking = np.max(tops[-1] + least[-1] - np.interp(x, base[0], depth), initial=0)
    depth += np.ceil(lacking * 10**decimals - 1e-6) / 10**decimals
    return [*((x, top) for top in tops), (base[0], depth)]


def _on_steps(x: Float[np.ndarray, " column"]) -> Float[np.ndarray, " node"]:
    """Round positions to the steps, the first and the last of them outwards."""
    steps = x / _STEP
    return _STEP * np.unique([np.floor(steps[0] + 1e-6), *steps.round(), np.ceil(steps[-1] - 1e-6)])


def _covering_base(x: np.ndarray, depth: np.ndarray, tolerance: float) -> Item:
    """Return a base of few nodes that is nowhere above the model's."""
    knots = choose_knots(x, depth[:, None], 1 / tolerance, _MOST_IN_A_LINE)
    return x[knots], depth[knots] + np.max(depth - np.interp(x, x[knots], depth[knots]))


def _sample(model: LayeredModel, number: int, x: np.ndarray, bounds: Rows) -> Rows:
    """Return a layer's velocity at `_SHARES` of the way between its `bounds`."""
    x = np.clip(x, *model.x_range)
    z = bounds[number] + _SHARES[:, None] * (bounds[number + 1] - bounds[number])
    z = np.minimum(z, model.interface_depths(x)[number + 1])
    return model.layers[number](np.c_[np.tile(x, len(z)), z.ravel()]).reshape(z.shape)


def _splits(velocities: list[Rows], thickness: Rows, most: int, least: float) -> list[np.ndarray]:
    """Return for each layer the shares of its thickness that bound its parts, from 0 to 1.

    No part is thinner than `least`. A layer that pinches out is judged by its median thickness.
    """
    thinnest = [row.min() if row.min() >= least else np.median(row) for row in thickness]
    apart = np.repeat(least / np.maximum(thinnest, least), len(_SHARES))
    size, velocity = len(_SHARES), np.concatenate(velocities)
    heights = np.repeat(thickness, size, axis=0)
    vertical = np.sum(
        heights / velocity * np.tile(np.gradient(_SHARES), len(thickness))[:, None], 0
    )
    weights = heights / velocity**2 / (_TIME_ERROR * vertical.mean() * len(vertical) ** 0.5)
    starts = size * np.arange(len(thickness))
    positions = (2 * np.arange(len(thickness))[:, None] + _SHARES).ravel()
    ends = [*starts.tolist(), *(starts + size - 1).tolist()]
    knots = choose_knots(positions, velocity, weights, most + len(thickness), ends, apart)
    return [_SHARES[knots[knots // size == number] % size] for number in range(len(thickness))]


def _fit(velocity: Rows, shares: Float[np.ndarray, " knot"]) -> Float[np.ndarray, "knot column"]:
    """Fit velocities that are linear in depth between `shares`, by their relative error.

    With that weight, the vertical time through the layer stays the same to first order.
    """
    hats = np.array([np.interp(_SHARES, shares, row) for row in np.eye(len(shares))])
    weight = np.convolve(np.diff(_SHARES), [0.5, 0.5])[:, None] / velocity**2
    normal = np.einsum("as,bs,sc->cab", hats, hats, weight)
    fitted = np.linalg.solve(normal, (hats @ (weight * velocity)).T[..., None])[..., 0].T
    # A fit overshoots at a sharp bend, and would guide waves faster than the model can.
    return np.clip(fitted, 0.9 * velocity.min(axis=0), 1.02 * velocity.max(axis=0))


def _nodes(
    x: np.ndarray, tops: Rows, uppers: Rows, lowers: Rows, needed: np.ndarray, tolerance: float
) -> tuple[Int[np.ndarray, " knot"], list[tuple[Item, Item]]]:
    """Choose the columns of the tops, and the nodes of each layer's two velocities.

    All take their nodes from one set, so no layer has too many trapezoids. The boundaries have the
    same nodes, among them the columns that are `needed`, so they cannot cross.
    """
    velocity = np.r_[uppers, lowers]
    weights = np.r_[np.full(tops.shape, 1 / tolerance), 1 / (_VELOCITY_ERROR * velocity)]
    given = needed.tolist()
    shared = choose_knots(x, np.r_[tops, velocity].T, weights.T, _MOST_NODES, given)
    x, tops = x[shared], tops[:, shared]
    knots = choose_knots(
        x, tops.T, 1 / tolerance, _MOST_NODES, np.searchsorted(shared, given).tolist()
    )

    def item(values: np.ndarray) -> Item:
        own = choose_knots(x, values[:, None], 1 / (_VELOCITY_ERROR * values.min()), len(x))
        return x[own], values[own]

    pairs = zip(uppers[:, shared], lowers[:, shared], strict=True)
    return shared[knots], [(item(upper), item(lower)) for upper, lower in pairs]


def _reflector(curve: Interface, scale: float, tolerance: float) -> Item:
    x = _on_steps(scale * np.union1d(curve.x, np.linspace(curve.x[0], curve.x[-1], _MOST_NODES)))
    depth = scale * curve(x / scale)
    knots = choose_knots(x, depth[:, None], 1 / tolerance, _MOST_IN_A_LINE)
    # Once the nodes are chosen, a fit halves the error of joining points of the curve.
    hats = np.array([np.interp(x, x[knots], row) for row in np.eye(len(knots))])
    return x[knots], np.linalg.lstsq(hats.T, depth)[0]


def _notes(model: LayeredModel, x: np.ndarray, last: list[int]) -> list[str]:
    """Say what r.in needs, and which layers were split, given the `last` part of each."""
    parts = np.diff([0, *last])
    squares = np.repeat([layer.vp_vs for layer in model.layers], parts) ** 2
    poisson = ",".join(f"{ratio:.4g}" for ratio in 0.5 - 0.5 / (squares - 1))
    notes = [
        f"Its r.in needs `xmin={x[0]:.2f}, xmax={x[-1]:.2f}` and `imodf=1, pois={poisson}`. Every "
        "flag is 0, so set those that RAYINVR is to invert for."
    ]
    if parts.max() > 1:
        spans = [
            f"{b}" if n == 1 else f"{b - n + 1} to {b}" for b, n in zip(last, parts, strict=True)
        ]
        became = "; ".join(f"{number} is {span}" for number, span in enumerate(spans, 1))
        notes.append(f"Layers were split, so their numbers in phase codes change: {became}.")
    return notes
