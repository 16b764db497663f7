"""Vp/Vs and anisotropy as unknowns: their starts, bounds and priors."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import least_squares

from jaxtomo.core.depth_profile import time_curve
from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import is_first_s
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.ratios import ANISOTROPY_BOUNDS, ANISOTROPY_DEVIATION
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.topography import Relief

Values = Float[np.ndarray, " value"]

_VP_VS_BOUNDS = 1.2, 50.0
"""No solid has a Vp/Vs below 1.15, and soft clay under water reaches 30."""
_LEVEL, _TREND, _PATCHES = 0.4, 0.4, 0.08
"""The prior deviations of log Vp/Vs: of a whole layer, which may be dry or saturated, of its change
from the top to the base, as S velocity rises in soil while water holds P velocity, and the first
guess at that of patches within it."""
_SATURATED, _DRY_TREND = 3.0, 0.04
"""Below this Vp/Vs, both velocities come from the same grains and rise together, so that the ratio
changes through a layer by only the second number. Above it, P waves travel through the water."""
_SLICES, _KNOTS = 80, 6


def check_s_picks(p: Picks, s: Picks) -> None:
    """Refuse S picks that cannot belong with these P picks."""
    (left, right), (first, last) = (
        np.percentile(np.r_[one.sources, one.receivers][:, 0], [0, 100]) for one in (p, s)
    )
    if first > right or last < left:
        raise InputError(
            f"The S picks span x = {first:.10g} to {last:.10g}, and the P picks {left:.10g} to "
            f"{right:.10g}. Give both for the same line, in the same coordinates."
        )
    ratio = np.median(_time_ratios(p, s))
    if not _VP_VS_BOUNDS[0] < ratio < _VP_VS_BOUNDS[1]:
        how = "faster than P waves, or hardly slower" if ratio < 2 else "far too slow"
        raise InputError(
            f"The S picks are {how}: their times are {ratio:.3g} times the P picks' at the same "
            "distance, where ground has 1.4 or more. Check that the two files are not swapped or "
            "the same, and that they have the same units."
        )


def _time_ratios(p: Picks, s: Picks) -> Values:
    return s.time / time_curve(p.distance, p.time, s.distance)


def with_ratios(
    model: LayeredModel, picks: Picks, settings: CommonSettings, transmitted: bool
) -> LayeredModel:
    """Give `model` a start for each ratio that is to be found, unless it has one."""
    if settings.anisotropy and model.anisotropy is None:
        model = model.changed(anisotropy=np.ones(len(model.layers)))
    if (shear := is_first_s(picks)).any() and model.node_vp_vs is None:
        usual = float(np.median(_time_ratios(picks[~shear], picks[shear])))
        ratios = [np.full(len(layer.velocity), usual) for layer in model.layers]
        if not transmitted:
            ratios = _level_ratios(model, picks[shear], usual)
        least, most = _VP_VS_BOUNDS
        model = model.changed(node_vp_vs=[np.clip(one, 1.2 * least, most / 2) for one in ratios])
    return model


def _level_ratios(model: LayeredModel, s: Picks, usual: float) -> list[Values]:
    """Fit the S times in the model's mean column, with Vp/Vs linear between a few depths."""
    x, count = np.linspace(*model.x_range, 11)[1:-1], len(model.layers)
    bases = np.median(model.interface_depths(x)[1:] - model.surface(x), axis=1)
    edges = np.union1d(bases[-1] * np.linspace(0, 1, _SLICES) ** 2, bases)
    depth = (edges[1:] + edges[:-1]) / 2
    layer, slowness = np.searchsorted(bases, depth), np.zeros(len(depth))
    points = np.stack(np.broadcast_arrays(x, model.surface(x) + depth[:, None]), axis=-1)
    for number, own in enumerate(model.layers):
        found = own(points.reshape(-1, 2)).reshape(len(depth), -1)
        slowness = np.where(layer == number, 1 / np.median(found, axis=1), slowness)
    tops = np.r_[0, bases[:-1]]
    knots = np.c_[tops, bases] if count > 1 else bases[:, None] * np.linspace(0, 0.8, _KNOTS) ** 2
    bins = np.floor(np.sqrt(s.distance / s.distance.max()) * 40.37)
    distance, time = np.array(
        [
            np.median([s.distance[own], s.time[own]], axis=1)
            for own in bins == np.c_[np.unique(bins)]
        ]
    ).T

    def ratio(logs: Values, number: int, depth: Values) -> Values:
        return usual * np.exp(np.interp(depth, knots[number], logs.reshape(knots.shape)[number]))

    def misfit(logs: Values) -> Values:
        own = slowness * np.choose(layer, [ratio(logs, n, depth) for n in range(count)])
        # Each slice that is faster than all above it carries a head wave.
        vertical = np.sqrt(np.maximum(own**2 - own[:, None] ** 2, 0))
        delay = 2 * np.tril(vertical, -1) @ np.diff(edges)
        carries = own <= np.minimum.accumulate(own)
        first = (delay[carries, None] + own[carries, None] * distance).min(axis=0)
        trend = np.diff(logs.reshape(knots.shape)).ravel() / _TREND
        return np.r_[np.log(first / time) / 0.03, logs / (2 * _LEVEL), trend]

    logs = least_squares(misfit, np.zeros(knots.size), loss="soft_l1", ftol=1e-4).x
    if count > 1:
        pairs, means = logs.reshape(count, 2), logs.reshape(count, 2).mean(axis=1, keepdims=True)
        logs = np.where(usual * np.exp(means) < _SATURATED, means, pairs).ravel()
    relief = Relief(model.surface)
    return [ratio(logs, n, relief.depth(own.mesh.nodes)) for n, own in enumerate(model.layers)]


def ratio_limits(
    model: LayeredModel, picks: Picks, settings: CommonSettings
) -> tuple[list[Bool[np.ndarray, " ratio"]], Values, Values]:
    """Say which ratios are free, for the anisotropy and each layer's Vp/Vs, and give all bounds."""
    free, bounds = [np.zeros(0, bool)], []
    if model.anisotropy is not None:
        solid = np.array([not layer.fixed.all() for layer in model.layers])
        free = [solid & bool(settings.anisotropy and model.baseline is None)]
        bounds += [ANISOTROPY_BOUNDS] * len(solid)
    if model.node_vp_vs is not None:
        free += [np.full(len(one), is_first_s(picks).any()) for one in model.node_vp_vs]
        bounds += [_VP_VS_BOUNDS] * sum(map(len, model.node_vp_vs))
    lower, upper = np.reshape(bounds, (-1, 2)).T
    return free, lower, upper


def ratio_fields(
    model: LayeredModel, groups: list[Int[np.ndarray, " member"]], range_x: float
) -> list[Field]:
    """Return the priors of the free ratios, whose unknowns are grouped as in `ratio_limits`."""
    (index, *by_layer), fields = groups, []
    if len(index):
        fields.append(Field("anisotropy", index, np.zeros((len(index), 0)), ANISOTROPY_DEVIATION))
    x = np.linspace(*model.x_range, 21)
    levels = np.mean(model.interface_depths(x) - model.surface(x), axis=1)
    for number, (layer, index) in enumerate(zip(model.layers, by_layer, strict=False)):
        if not len(index):
            continue
        name, depth = f"Vp/Vs of layer {number + 1}", Relief(model.surface).depth(layer.mesh.nodes)
        top, thickness = levels[number], max(np.diff(levels)[number], 0.02 * levels[-1])
        points, ranges = np.c_[layer.mesh.nodes[:, 0], depth], (range_x, thickness)
        # With no interface to hold it, a water table must show in the patches.
        deviation = _PATCHES * (3 if len(model.layers) == 1 else 1)
        fields.append(
            Field(name, index, points, deviation, ranges, nugget=1e-4, chosen=(True,) * 3)
        )
        trend = np.clip((depth - top) / thickness, -0.5, 1.5) - 0.5
        dry = len(model.layers) > 1 and np.median((model.node_vp_vs or ())[number]) < _SATURATED
        basis = np.c_[np.full(len(index), _LEVEL), (_DRY_TREND if dry else _TREND) * trend]
        fields.append(Field(f"mean of {name}", index, np.zeros((2, 0)), 1.0, basis=basis))
    return fields


def remeshed(change: Callable[[LayeredModel], LayeredModel], model: LayeredModel) -> LayeredModel:
    """Apply a `change` that makes new meshes, and interpolate any Vp/Vs to them."""
    new = change(model.changed(node_vp_vs=None))
    if model.node_vp_vs is None:
        return new
    layers = zip(model.layers, model.node_vp_vs, new.layers, strict=True)
    ratios = [old.mesh.interpolate(np.asarray(own), to.mesh.nodes) for old, own, to in layers]
    return new.changed(node_vp_vs=ratios)
