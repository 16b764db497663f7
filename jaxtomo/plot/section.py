"""The velocity section."""

from importlib.metadata import distribution

import numpy as np
from jaxtyping import Float
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from jaxtomo.layered.model import LayeredModel
from jaxtomo.plot.frame import FONT, add_axes, draw_curves, draw_sensors, section_axes
from jaxtomo.plot.view import View, water_layers

_LOG_CONTRAST = 10.0
_FADED = 0.2  # the strength of colour that unsampled ground keeps


def section_figure(view: View, model: LayeredModel | None = None) -> Figure:
    """The velocities of the view's model, faded where no ray goes.

    Args:
        model: Another model to draw instead, unfaded, in the same window and the same colours.
    """
    velocity = _velocity(view, view.model)
    norm = _norm(velocity[view.ground])
    strength = _FADED + (1 - _FADED) * view.sampled
    if model is None:
        model = view.model
    else:
        velocity, strength = _velocity(view, model), np.ones_like(strength)
    colours = ScalarMappable(norm, _colour_map("roma"))
    ticks = _ticks(norm)

    figure, axes = section_axes(view)
    pixels = 1 - strength[..., None] * (1 - colours.to_rgba(velocity)[..., :3])
    (left, right), (top, base) = (
        a[[0, -1]] + np.diff(a)[0] * np.r_[-0.5, 0.5] for a in (view.x, view.z)
    )
    extent = left, right, view.up * base, view.up * top
    image = axes.imshow(
        pixels, extent=extent, origin="upper", aspect="auto", interpolation="bilinear"
    )
    x = np.union1d(view.x, model.surface.x)
    depths = view.up * model.interface_depths(x)
    outline = Polygon(
        np.r_[np.c_[x, depths[0]], np.c_[x, depths[-1]][::-1]], transform=axes.transData
    )
    image.set_clip_path(outline)
    if len(model.layers) - water_layers(model) == 1:  # among interfaces, contours would confuse
        shown = np.ma.masked_where(strength < 0.99, velocity)
        lines = axes.contour(view.x, view.up * view.z, shown, ticks, colors="k", linewidths=0.3)
        lines.set(alpha=0.35, zorder=1, clip_path=outline)
    draw_curves(axes, view, model)
    draw_sensors(axes, view)
    axes.set(xlim=view.x[[0, -1]], ylim=view.up * view.z[[-1, 0]])

    corner = axes.get_position().corners()[2] * figure.get_size_inches()
    bar = figure.colorbar(
        colours, add_axes(figure, corner[0] + 0.14, corner[1], 0.13, view.inches[1]), extend="both"
    )
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    bar.set_label(f"Velocity ({view.units.velocity})", size=FONT)
    return figure


def _colour_map(name: str) -> LinearSegmentedColormap:
    """One of Crameri's maps. Importing cmcrameri would load pyplot and register all of them."""
    table = distribution("cmcrameri").locate_file(f"cmcrameri/cmaps/{name}.txt")
    return LinearSegmentedColormap.from_list(name, np.loadtxt(str(table)))


def _velocity(view: View, model: LayeredModel) -> Float[np.ndarray, "row column"]:
    """Velocity at the pixels, carried on beyond the ground so that its edge can be cut sharply."""
    x = np.clip(view.x, *model.x_range)
    depths = model.interface_depths(x)
    z = np.clip(view.z[:, None], depths[water_layers(model)] + 2 * model.tolerance, depths[-1])
    return model.velocity_at(x, z) * view.units.scale


def _norm(velocity: Float[np.ndarray, " pixel"]) -> Normalize:
    low, high = np.nanpercentile(velocity, [1, 99.5])
    if high < 1.02 * low:  # rounding in uniform ground must not look like structure
        low, high = (low + high) / 2 * np.array([0.99, 1.01])
    return LogNorm(low, high) if high > _LOG_CONTRAST * low else Normalize(low, high)


def _ticks(norm: Normalize) -> list[float]:
    low, high = norm.inverse(np.array([0.0, 1.0]))
    if isinstance(norm, LogNorm):
        steps = [1, 2, 5] if high > 25 * low else [1, 2, 3, 5]
        ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), steps).ravel()
    else:
        ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(tick) for tick in ticks if low <= tick <= high]
