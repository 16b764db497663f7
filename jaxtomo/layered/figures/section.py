"""The velocity section."""

import numpy as np
from jaxtyping import Float
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.ndimage import distance_transform_edt

from jaxtomo.drawing.colours import colour_bar, colour_map, round_values, spanning
from jaxtomo.drawing.frame import draw_pixels, section_axes
from jaxtomo.drawing.sampled import sampled_weight
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.figures.boreholes import draw_boreholes
from jaxtomo.layered.figures.overlays import draw_curves, draw_sensors
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.raster import raster
from jaxtomo.layered.view import View, water_layers

_FADED = 0.2
"""Ground that is not sampled keeps this fraction of its colour."""


def section_figure(view: View, model: LayeredModel | None = None) -> Figure:
    """Draw the velocities of a layered model, faded where the picks do not constrain them.

    Args:
        view: The model and the window to draw, usually `View.of(result)`.
        model: Another model to draw instead, unfaded, in the same window and the same colours.

    Returns:
        A figure with the section, its sensors and a colour bar.

    Examples:
        >>> model = jt.layer_cake((0, 100), [30], [(500, 2000)])
        >>> ray = np.array([(10, 0), (50, 20), (90, 0)])
        >>> view = jt.plot.View.around(model, jt.Picks(ray[0], ray[-1]), [ray])
        >>> jt.plot.save_figure("section.png", jt.plot.section_figure(view))
    """
    if model is None:
        return _section(view, view.model, view.sampled)
    return _section(view, model, np.ones_like(view.sampled))


def rival_figure(view: View, other: BaseResult) -> Figure:
    """Draw the result of another structure in the window and the colours of `view`."""
    if "sampled" not in (grid := other._appraised):
        return section_figure(view, other.model)
    return _section(view, other.model, sampled_weight(grid, x=view.x, z=view.z[:, None]))


def _section(view: View, model: LayeredModel, sampled: Float[np.ndarray, "row column"]) -> Figure:
    velocity = _velocity(view, view.model)
    norm, strength = spanning(velocity[view.ground]), _FADED + (1 - _FADED) * sampled
    velocity = velocity if model is view.model else _velocity(view, model)
    colours = ScalarMappable(norm, colour_map("roma"))

    figure, axes = section_axes(view)
    pixels = 255 - colours.to_rgba(velocity, bytes=True)
    pixels = 255 - (pixels * strength[..., None].astype(np.float32)).astype(np.uint8)
    draw_pixels(axes, view.x, view.up * view.z, pixels)
    x = np.union1d(view.x, model.surface.x)
    depths = view.up * model.interface_depths(x)
    corners = np.r_[np.c_[x, depths[0]], np.c_[x, depths[-1]][::-1]]
    if model.outline is not None:
        corners = np.array(model.outline) * [1, view.up]
    outline = Polygon(corners, transform=axes.transData)
    axes.images[0].set_clip_path(outline)
    if len(model.layers) - water_layers(model) == 1:  # Contours could pass for interfaces.
        shown = np.ma.masked_where(strength < 0.99, velocity)
        levels = round_values(norm)
        lines = axes.contour(view.x, view.up * view.z, shown, levels, colors="k", linewidths=0.3)
        lines.set(alpha=0.35, zorder=1, clip_path=outline)
    draw_curves(axes, view, model)
    draw_sensors(axes, view)
    if view.boreholes is not None:
        draw_boreholes(axes, view, view.boreholes, colours)
    axes.set(xlim=view.x[[0, -1]], ylim=view.up * view.z[[-1, 0]])
    name = "Velocity" if model.anisotropy is None else "Horizontal velocity"
    colour_bar(axes, colours, f"{name} ({view.units.velocity})")
    return figure


def _velocity(view: View, model: LayeredModel) -> Float[np.ndarray, "row column"]:
    """Sample velocity at the pixels, extended beyond the ground to allow a sharp clip path."""
    x = np.clip(view.x, *model.x_range)
    depths = model.interface_depths(x)
    z = np.clip(view.z[:, None], depths[water_layers(model)] + 2 * model.tolerance, depths[-1])
    squares = [np.asarray(layer.velocity, float) ** -2 for layer in model.layers]
    found = raster(model, [squares], x, z)[0]
    if model.outline is not None:
        nearest = distance_transform_edt(
            np.isnan(found), return_distances=False, return_indices=True
        )
        found = found[tuple(np.asarray(nearest))]
    return view.units.scale / np.sqrt(found)
