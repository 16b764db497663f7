"""Getting a starting model ready to invert: what is free, and on which meshes."""

import logging

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_spacing
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings
from jaxtomo.layered.inversion.remesh import Layout
from jaxtomo.layered.inversion.start import ground, sensor_spacing
from jaxtomo.layered.model.cake import layer_cake
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.spans import tied
from jaxtomo.layered.model.topography import Points, in_borehole
from jaxtomo.layered.shooting.route import touching

_log = logging.getLogger("jaxtomo")

_COLUMNS = 128
"""The most columns in a new mesh, unless the settings give a spacing."""


def cake_from_settings(
    picks: Picks, settings: CommonSettings, buried: Points | None = None
) -> LayeredModel:
    """Build the starting model that `settings.layers` describe, below the survey's surface."""
    bases, velocities = [], []
    for number, layer in enumerate(settings.layers, 1):
        if layer.base is None or layer.velocity is None:
            raise InputError(f"With no starting model, layer {number} needs `velocity` and `base`.")
        bases.append(layer.base)
        velocities.append(layer.velocity)
    width = np.ptp(np.r_[picks.sources, picks.receivers], axis=0).max()
    margin = 0.05 * width
    surface = sea_level(picks, settings, margin) or ground(picks, settings, margin, buried)
    return layer_cake((surface.x[0], surface.x[-1]), bases, velocities, surface=surface)


def sea_level(picks: Picks, settings: CommonSettings, margin: float) -> Interface | None:
    """Return a level surface if the first layer is water, whose sensors do not mark its top.

    The surface is at z = 0, or at the highest sensor if that is higher.
    """
    if settings.mesh.surface is not None or settings.layers[0].vp_vs != np.inf:
        return None
    sensors = np.r_[picks.sources, picks.receivers]
    x = sensors[:, 0].min() - margin, sensors[:, 0].max() + margin
    return Interface(x, min(0, sensors[:, 1].min()))


def prepare(
    model: LayeredModel, picks: Picks, settings: CommonSettings
) -> tuple[LayeredModel, Layout | None]:
    """Return the model to start from, and the layout of its meshes if they are new."""
    model = _apply_flags(model, picks, settings)
    width = float(np.ptp(model.x_range))
    spacing = settings.mesh.spacing or max(width / _COLUMNS, min(sensor_spacing(picks), width / 24))
    keep = settings.mesh.keep
    if keep is None:
        wide = np.median(np.ptp(model.layers[0].mesh.corners[..., 0], axis=1))
        keep = len(model.layers) == 1 and wide < width / 8 and not settings.mesh.spacing
    if model.outline is not None:  # New meshes would lose the air.
        return model, None
    if keep:
        return _below_surface_fixed(model), None
    check_spacing(width, spacing)

    def densify(curve: Interface) -> Interface:
        return curve if curve.fixed.all() else curve.densified(spacing)

    interfaces, reflectors = [*map(densify, model.interfaces)], [*map(densify, model.reflectors)]
    model = _below_surface_fixed(model.changed(interfaces=interfaces, reflectors=reflectors))
    layout = Layout.of(model, spacing)
    return layout.apply(model), layout


def _below_surface_fixed(model: LayeredModel) -> LayeredModel:
    """Fix the base of the first layer where that keeps its thickness, since its top cannot move."""
    surface, base, *deeper = model.interfaces
    base = base.changed(fixed=base.fixed | tied(model.ties, 1, "thickness", base.x))
    return model.changed(interfaces=[surface, base, *deeper])


def _apply_flags(model: LayeredModel, picks: Picks, settings: CommonSettings) -> LayeredModel:
    """Fix and free what the settings say, and fix the interfaces on which sensors lie."""
    count = len(model.layers)
    if len(settings.layers) > count:
        raise InputError(
            f"The settings have {len(settings.layers)} layers, but the model has {count}."
        )
    unspecified = all(layer.fixed is None and layer.fixed_base is None for layer in settings.layers)
    frozen = unspecified and all(layer.fixed.all() for layer in model.layers)
    ends = [distinct(end)[0] for end in (picks.sources, picks.receivers)]
    on = touching(model, np.concatenate(ends), loosely=True)
    # Sensors in a borehole, or where a layer has pinched out, are on an interface by chance. Each
    # kind is judged apart, since an instrument and the two shots above it also form a steep row.
    placed = on & (np.cumsum(on, axis=0) == 1) & ~np.concatenate([*map(in_borehole, ends)])
    seafloors = placed.any(axis=1)
    frozen &= all(model.interfaces[n].fixed.all() or seafloors[n] for n in range(1, count))
    frozen &= all(curve.fixed.all() for curve in model.reflectors)
    if frozen:
        _log.info("The starting model fixes everything, so all but the water is set free.")

    layers, interfaces = [], [model.surface.changed(fixed=True)]
    for number, (layer, base) in enumerate(zip(model.layers, model.interfaces[1:], strict=True)):
        own = settings.layer(number)
        default = np.isinf(layer.vp_vs) if frozen else None
        fixed = default if own.fixed is None else own.fixed
        fixed = layer.fixed if fixed is None else fixed
        vp_vs = own.vp_vs or layer.vp_vs
        layers.append(Layer(layer.mesh, layer.velocity, vp_vs=vp_vs, fixed=fixed))
        seafloor = seafloors[number + 1]
        if seafloor and own.fixed_base is False:
            raise InputError(
                f"Sensors lie on the base of layer {number + 1}, so it cannot be set free."
            )
        fixed = default if own.fixed_base is None else own.fixed_base
        interfaces.append(base.changed(fixed=True if seafloor or number == count - 1 else fixed))
    reflectors = [curve.changed(fixed=False) if frozen else curve for curve in model.reflectors]
    # A setting that fixes or frees a layer or its base replaces the flags, and so the ties.
    overrides = {"thickness": "fixed_base", "gradient": "fixed"}
    ties = [
        tie
        for tie in model.ties
        if getattr(settings.layer(tie.layer - 1), overrides[tie.keeps]) is None
    ]
    return model.changed(layers=layers, interfaces=interfaces, reflectors=reflectors, ties=ties)
