"""What the figures of one result share: the window, its scale, and the sampled ground."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.picks import Picks
from jaxtomo.drawing.sampled import sampled, sampled_weight
from jaxtomo.drawing.units import Units
from jaxtomo.drawing.window import Window, on_paper
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import in_section

_PIXELS_PER_INCH = 100
_LONGEST_LAND_LINE = 20.0
"""A line that is longer than this, in km, is drawn against depth and not elevation."""


@dataclass(frozen=True, eq=False)
class View(Window):
    """The part of a layered model that its figures show, and the ground that is sampled.

    Build one with `View.of` or `View.around`.

    Attributes:
        units: The units in which lengths and velocities are labelled.
        x: The evenly spaced positions of the pixels' centres, from left to right.
        z: The evenly spaced depths of the pixels' centres, from the top down.
        inches: The width and the height of the section on paper.
        exaggeration: The vertical exaggeration, which is 1 at true scale.
        elevation: Whether the vertical axis shows elevation, -z, as it does for land lines.
        model: The model that is drawn.
        picks: The picks, with their sensors as `(x, z)` in the section.
        sampled: A value for each pixel, which is 1 where the picks constrain the velocity and falls
            smoothly to 0 elsewhere. Without a posterior, it is 1 among the rays.
        boreholes: Any boreholes to draw on the section.

    Examples:
        >>> model = jt.layer_cake((0, 100), [30], [(500, 2000)])
        >>> ray = np.array([(10, 0), (50, 20), (90, 0)])
        >>> view = jt.plot.View.around(model, jt.Picks(ray[0], ray[-1]), [ray])
        >>> view.units.velocity, view.vertical, view.exaggeration
        ('m/s', 'Elevation', 1.0)
    """

    model: LayeredModel
    picks: Picks
    sampled: Float[np.ndarray, "row column"]
    boreholes: Boreholes | None = None

    @classmethod
    def of(cls, result: BaseResult) -> "View":
        """Return the view around the sensors and the rays of a result.

        Args:
            result: The result of a layered inversion.

        Returns:
            The view, which is computed once for each result and then reused.
        """
        if result not in _VIEWS:
            view = cls.around(result.model, result.picks, list(result.rays.values()))
            if "sampled" in (grid := result._appraised):
                view = replace(view, sampled=sampled_weight(grid, x=view.x, z=view.z[:, None]))
            _VIEWS[result] = replace(view, boreholes=result.boreholes and result.boreholes.data)
        return _VIEWS[result]

    @classmethod
    def around(cls, model: LayeredModel, picks: Picks, rays: list[np.ndarray]) -> "View":
        """Choose a view that contains some sensors and rays.

        Args:
            model: The model to draw.
            picks: The picks whose sources and receivers must be in view.
            rays: Polylines, each an array with rows of `(x, z)`. They mark the sampled ground.

        Returns:
            The view.
        """
        velocity = np.concatenate([layer.velocity for layer in model.layers])
        units = Units.of_velocity(velocity, picks.length_unit)
        picks = in_section(picks, model.profile)
        sensors = np.unique(np.r_[picks.sources, picks.receivers], axis=0)
        window = _window(model, np.concatenate([sensors, *rays]))
        width, height = np.ptp(window, axis=1)
        inches, exaggeration = on_paper(width, height)
        counts = np.maximum(np.array(inches) * _PIXELS_PER_INCH, 8).astype(int)
        x, z = (np.linspace(a, b, count) for (a, b), count in zip(window, counts, strict=True))

        buried = sensors[:, 1] - model.surface(sensors[:, 0]) > 0.03 * width
        land = not (np.isinf(model.layers[0].vp_vs) or buried.mean() > 0.25) or bool(model.outline)
        land = land and bool(width <= _LONGEST_LAND_LINE * units.kilometre)
        return cls(units, x, z, inches, exaggeration, land, model, picks, sampled(rays, x, z))

    @property
    def ground(self) -> Bool[np.ndarray, "row column"]:
        """A mask of the sampled pixels below any water.

        If there are none, it marks the sampled pixels in the model, or else all pixels in the
        model.
        """
        depths, z = self.model.interface_depths(self.x), self.z[:, None]
        inside = (z >= depths[0]) & (z <= depths[-1])
        solid = inside & (z >= depths[water_layers(self.model)])
        choices = solid & (self.sampled > 0.99), inside & (self.sampled > 0.99), inside
        return next((mask for mask in choices if mask.any()), inside)


_VIEWS: WeakKeyDictionary[BaseResult, View] = WeakKeyDictionary()


def water_layers(model: LayeredModel) -> int:
    """Count the layers of water on top of the ground. A model that is all water gives 0."""
    return int(np.argmin([np.isinf(layer.vp_vs) for layer in model.layers]))


def _window(model: LayeredModel, points: Float[np.ndarray, "point 2"]) -> Float[np.ndarray, "2 2"]:
    """Choose ranges of x and z around `points`, and up to the surface unless that is far away."""
    (left, high), (right, deep) = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * max(right - left, deep - high)
    left, right = max(left - margin, model.x_range[0]), min(right + margin, model.x_range[1])
    depths = model.interface_depths(np.linspace(left, right, 500))
    top = depths[0].min()
    if high - depths[0].max() > deep - high > 0.1 * (right - left):
        top = high - margin
    # Rays that graze the surface, as in uniform ground, still need some section beneath them.
    # A refractor needs more, since its rays keep to its top.
    below = 0.12 if len(model.layers) == 1 or water_layers(model) else 0.4
    base = min(deep + max(below * (deep - top), 0.01 * (right - left)), depths[-1].max())
    if model.outline is not None and base == depths[-1].max():  # A closed body needs air round it.
        left, right, base = left - margin, right + margin, base + margin
    return np.array([[left, right], [top - 0.07 * (base - top), base]])
