"""A starting model for some picks."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, canonical_rows, distinct
from jaxtomo.crosswell.box import Box, in_space
from jaxtomo.crosswell.inversion.horizons import fit_horizons, in_order, interpolate
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import TERMS
from jaxtomo.crosswell.settings import CrosswellSettings

_FEWEST, _MOST = 16, 400
"""The limits on the number of layers over the sensors' depths, unless `spacing` is set."""


def thin_layers(
    picks: Picks,
    horizons: Mapping[str, ArrayLike] | None = None,
    *,
    velocity: float | tuple[float, float] | None = None,
    spacing: float | None = None,
    order: int | None = None,
) -> CrosswellModel:
    """Build a starting model of thin layers that hold the sensors, each of one velocity.

    Args:
        picks: The survey. Its sensors must be spread down two or more wells.
        horizons: For each horizon's name, rows of `(x, y, z)`, or of `(x, z)` if the picks are
            2-D. z is depth, positive down. Without horizons the layers are flat.
        velocity: One velocity, or those of the first and the last layer, in the picks' unit of
            length per second. By default it is the median of distance over time.
        spacing: The vertical thickness of a layer. By default it is half the distance between
            neighbouring sensors.
        order: The order of the surfaces' polynomials, from 0 to 3. By default it is the highest
            that the horizon picks determine.

    Returns:
        A model whose surfaces follow the horizons. It is planar if the picks are 2-D.

    Raises:
        InputError: If horizons cross between the wells, or if the sensors lie in one vertical
            well or at one depth.

    Examples:
        >>> depths = np.arange(100.0, 141, 10)
        >>> picks = jt.Picks((0, 120), np.c_[np.full(5, 50), depths])
        >>> model = jt.crosswell.thin_layers(picks, velocity=2000, spacing=5)
        >>> model
        <CrosswellModel: 13 layers>
        >>> model.velocity_at(25, 0, 120).round().item()
        2000.0
    """
    return build(picks, horizons, velocity, CrosswellSettings(order=order, spacing=spacing))[0]


def build(
    picks: Picks,
    horizons: Mapping[str, ArrayLike] | None,
    velocity: float | tuple[float, float] | None,
    settings: CrosswellSettings,
) -> tuple[CrosswellModel, float, list[str]]:
    """Return the model of `thin_layers`, its spacing, and notes for the user."""
    ends = [distinct(in_space(end))[0] for end in (picks.sources, picks.receivers)]
    sensors, planar = np.concatenate(ends), picks.sources.shape[1] == 2
    width, height = np.ptp(sensors[:, :2], axis=0).max(), np.ptp(sensors[:, 2])
    if min(width, height) <= 1e-6 * max(width, height):
        where = "in one vertical well" if width < height else "at one depth"
        raise InputError(
            f"All sensors lie {where}, but the crosswell method needs them spread down two or more "
            "wells. Check their positions, or use another method."
        )
    box, spacing = Box.around(sensors), settings.spacing or _spacing(ends, height)
    if horizons:
        points = {name: _points(name, given, planar) for name, given in horizons.items()}
        fitted, note = fit_horizons(points, box, settings.order)
        guides = in_order(fitted, box, sensors)
    elif settings.order:
        raise InputError(f"An `order` of {settings.order} needs horizons. Give --horizons.")
    else:
        guides = [(sensors[:, 2].min() - spacing / 2) * np.eye(TERMS)[0]]
        note = "No horizons were given, so the layers are flat."
    surfaces = interpolate(guides, box, sensors, spacing)
    if velocity is None:
        rows = canonical_rows(picks)
        velocity = float(np.median(picks.distance[rows] / picks.time[rows]))
    top, base = np.broadcast_to(velocity, 2)
    model = CrosswellModel(box, surfaces, 1 / np.linspace(top, base, len(surfaces) - 1), planar)
    return model, spacing, [note, f"The model has {len(surfaces) - 1} layers, {spacing:.3g} thick."]


def _spacing(ends: list[Float[np.ndarray, "sensor 3"]], height: float) -> float:
    """Return half the distance between neighbouring sensors, within the limits on layers."""
    gaps = [np.median(KDTree(end).query(end, 2)[0][:, 1]) for end in ends]
    return float(f"{np.clip(min(gaps) / 2, height / _MOST, height / _FEWEST):.3g}")


def _points(name: str, given: ArrayLike, planar: bool) -> Float[np.ndarray, "pick 3"]:
    """Check the picks of one horizon, and return them in three dimensions."""
    points = np.atleast_2d(np.asarray(given, float))
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"The horizon {name!r} needs rows of finite x, y and z.")
    if points.shape[1] == 2 and not planar:
        raise InputError(f"The picks are 3-D, but the horizon {name!r} has no y. Add it.")
    if planar and points.shape[1] == 3 and np.ptp(points[:, 1]) > 0:
        raise InputError(
            f"The horizon {name!r} changes in y, but the picks have no y. Give both in the same "
            "coordinates: add source_y and receiver_y, or put the horizon in the section."
        )
    return in_space(points[:, [0, -1]]) if planar else points
