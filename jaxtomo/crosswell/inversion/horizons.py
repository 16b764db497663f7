"""From horizon picks to the surfaces of thin layers."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.crosswell.box import Box
from jaxtomo.crosswell.polynomial import POWERS, TERMS, chebyshev

Points = Float[np.ndarray, "point 3"]
Surface = Float[np.ndarray, " 10"]

_MOST_LAYERS = 2000
_RESOLVED = 0.03
"""The picks do not resolve a shape whose singular value is below this share of the largest."""

_SPARE = 2.5
"""The number of layers beyond the outermost sensors.

The half puts evenly spaced sensors between surfaces.
"""


def fit_horizons(
    horizons: Mapping[str, Points], box: Box, order: int | None
) -> tuple[dict[str, Surface], str]:
    """Fit Chebyshev coefficients to each horizon, and return them with a note on the fit.

    What a horizon's picks leave open, such as the dip across two wells, follows the nearest
    horizon that has more picks, or else is level.
    """
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 4)] * 2))
    nodes, to_coefficients = np.column_stack(box.on_map(u, v)), np.linalg.pinv(chebyshev(u, v))
    fitted, orders, worst = {}, set(), (0.0, "")
    for name, points in sorted(horizons.items(), key=lambda item: -len(item[1])):
        terms, depth = box.terms(*points.T[:2]), points[:, 2]
        guides = [fitted[other] for other in fitted if len(horizons[other]) > len(points)]
        guide = min(guides, key=lambda s: abs(np.mean(terms @ s - depth)), default=np.zeros(TERMS))
        change, used = _fit(points[:, :2], depth - terms @ guide, nodes, box.half[0], order)
        surface = guide + to_coefficients @ change
        fitted[name] = np.where(np.abs(surface) > 1e-11 * box.half[0], surface, 0)
        orders.add(used)
        worst = max(worst, (float(np.abs(terms @ fitted[name] - depth).max()), name))
    missed = "pass through every pick"
    if worst[0] > 1e-6 * box.half[0]:
        missed = f"miss a pick by at most {worst[0]:.3g}, on {worst[1]!r}"
    degrees = " and ".join(map(str, sorted(orders)))
    return fitted, f"Horizons: {len(fitted)}. Their surfaces are of order {degrees}, and {missed}."


def _fit(
    places: Float[np.ndarray, "pick 2"],
    depth: Float[np.ndarray, " pick"],
    nodes: Float[np.ndarray, "node 2"],
    size: float,
    order: int | None,
) -> tuple[Float[np.ndarray, " node"], int]:
    """Fit a polynomial to `depth`, and return its values at `nodes` and its order.

    Each order is fitted by truncated SVD to what the lower ones leave, so that too few picks give
    a plain surface, and not a wavy one.
    """
    centre = places.mean(axis=0)
    size = max(np.linalg.norm(places - centre, axis=1).max(), size)
    design, at_nodes = (
        np.prod(((a - centre) / size)[:, None] ** POWERS, -1) for a in (places, nodes)
    )
    found, used, line = np.zeros(TERMS), 0, False
    for degree in range(4 if order is None else order + 1):
        terms = POWERS.sum(axis=1) <= degree
        cut = _RESOLVED / 3 ** max(degree - 1, 0)  # higher powers are smaller
        change, _, rank, _ = np.linalg.lstsq(design[:, terms], depth - design @ found, rcond=cut)
        line = rank < 3 if degree == 1 else line
        needed = degree + 1 if line else terms.sum()
        if order is None and degree > 1 and not needed <= rank < len(depth):
            break
        found[terms] += change
        used = degree if rank > 1 or order is not None else 0
    return at_nodes @ found, used


def in_order(fitted: Mapping[str, Surface], box: Box, sensors: Points) -> list[Surface]:
    """Sort the horizons from the top down.

    Raises:
        InputError: If two cross between the wells.
    """
    places = _between(sensors[:, :2])
    depths = {name: box.terms(*places.T) @ surface for name, surface in fitted.items()}
    names = sorted(depths, key=lambda name: depths[name].mean())
    for upper, lower in pairwise(names):
        gap = depths[lower] - depths[upper]
        if gap.min() < -1e-9 * box.half[0]:
            x, y = places[gap.argmin()]
            raise InputError(
                f"The horizons {upper!r} and {lower!r} cross within the survey: at x = {x:.8g}, "
                f"y = {y:.8g}, {lower!r} is {-gap.min():.3g} above {upper!r}. Check their picks, "
                "leave one out, or lower `order` under [crosswell]."
            )
    return [fitted[name] for name in names]


def _between(places: Float[np.ndarray, "sensor 2"]) -> Float[np.ndarray, "point 2"]:
    """Return points all over the convex hull of `places`."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    reach = (places - places.mean(axis=0)) @ [np.cos(angles), np.sin(angles)]
    corners = places[np.unique(reach.argmax(axis=0))]
    share = np.linspace(0, 1, 21)[:, None, None]
    rim = ((1 - share) * corners + share * np.roll(corners, 1, axis=0)).reshape(-1, 2)
    return (share * rim + (1 - share) * corners.mean(axis=0)).reshape(-1, 2)


def interpolate(
    horizons: list[Surface], box: Box, sensors: Points, spacing: float
) -> Float[np.ndarray, "surface 10"]:
    """Return surfaces about `spacing` apart that hold the sensors and include each horizon.

    They are spread evenly between two horizons, and are parallel to the outermost beyond it.
    """
    terms, down = box.terms(*sensors.T[:2]), spacing * np.eye(TERMS)[0]
    depths = np.array(horizons) @ terms.T
    levels = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(depths.mean(axis=1)) / spacing), 1))]
    # Each sensor's place among the surfaces, which are counted from the top horizon.
    z = sensors[:, 2]
    share = np.clip((z - depths[:-1]) / np.maximum(np.diff(depths, axis=0), 1e-9 * spacing), 0, 1)
    beyond = np.minimum(z - depths[0], 0) + np.maximum(z - depths[-1], 0)
    place = np.diff(levels) @ share + beyond / spacing
    first, last = np.floor(place.min() - _SPARE + 0.5), np.ceil(place.max() + _SPARE - 0.5)
    if last - first > _MOST_LAYERS:
        raise InputError(
            f"A `spacing` of {spacing:g} needs {last - first:,.0f} layers, and the limit is "
            f"{_MOST_LAYERS:,}. It is a length, in the unit of the picks: raise it."
        )
    wanted = np.arange(first, last + 1)
    within = np.column_stack([np.interp(wanted, levels, term) for term in np.transpose(horizons)])
    return within + (wanted - np.clip(wanted, 0, levels[-1]))[:, None] * down
