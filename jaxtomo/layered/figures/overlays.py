"""The interfaces and the sensors, drawn over a section."""

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from jaxtomo.drawing.frame import INK, legend
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.view import View, water_layers

_WATER = "#e2eff7"


def draw_curves(axes: Axes, view: View, model: LayeredModel) -> None:
    """Draw the water, the surface, the interfaces and, dashed, the floating reflectors."""
    x = np.union1d(view.x, model.surface.x)
    depths = view.up * model.interface_depths(x)
    if water := water_layers(model):
        axes.fill_between(x, depths[0], depths[water], color=_WATER, linewidth=0, zorder=1.5)
    if model.outline is not None:
        x, z = np.array([*model.outline, model.outline[0]]).T
        depths = view.up * np.array([z, z])
    axes.plot(x, depths[:-1].T, color=INK, linewidth=0.7, zorder=3)
    for curve in model.reflectors:
        x = np.linspace(curve.x[0], curve.x[-1], 400)
        depth = np.where(curve.active[curve.segment(x)], view.up * curve(x), np.nan)
        axes.plot(x, depth, color=INK, gapcolor="white", linewidth=0.9, dashes=(4, 2), zorder=3)


def draw_sensors(axes: Axes, view: View) -> None:
    """Draw the receivers and sources, thinned until their markers do not overlap, and a legend."""
    scale = 72 * np.array(view.inches) / [np.ptp(view.x), np.ptp(view.z)]
    sources, receivers = (np.unique(p, axis=0) for p in (view.picks.sources, view.picks.receivers))
    # A few instruments, as on the seafloor, must stand out against dark ground.
    size, colour = (6.0, "white") if len(receivers) <= 20 else (3.2, INK)
    marks = (
        (
            "Receivers",
            receivers,
            "v",
            size,
            colour,
            size / 2 * (view.elevation and not view.model.outline),
        ),
        ("Sources", sources, "*", 7.5, "#ffd84d", 0),
    )
    handles: list[Artist] = []
    for name, points, marker, size, colour, lift in marks:
        shown = _thin(points, scale / size)
        text = name if len(shown) == len(points) else f"{name} ({len(shown)} of {len(points):,})"
        # On land, the tip of a receiver's marker stands on the ground, and not its centre.
        place = offset_copy(axes.transData, axes.get_figure(root=True), y=lift, units="points")
        style = {"ms": size, "mfc": colour, "mec": INK, "mew": 0.4, "clip_on": False}
        zorder = 5 + 1 / len(shown)  # The rarer kind is drawn on top.
        x, z = shown.T
        handles += axes.plot(
            x, view.up * z, marker, label=text, zorder=zorder, transform=place, **style
        )
    legend(axes, handles[::-1], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _thin(
    points: Float[np.ndarray, "point 2"], scale: Float[np.ndarray, " 2"]
) -> Float[np.ndarray, "kept 2"]:
    """Return all `points` if they are few or mostly 1 apart once scaled, or else some 2 apart."""
    scaled = (points - points[0]) * scale
    if len(points) < 30 or np.median(np.linalg.norm(np.diff(scaled, axis=0), axis=1)) >= 0.9:
        return points
    kept, left = [], np.arange(len(points))
    while len(left):
        kept.append(left[0])
        left = left[np.linalg.norm(scaled[left] - scaled[left[0]], axis=1) >= 2]
    return points[kept]
