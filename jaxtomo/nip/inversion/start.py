"""The starting model: the vertical gradient that fits the picks best, on knots over their rays."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares
from scipy.special import exprel

from jaxtomo.core.errors import InputError
from jaxtomo.nip.attributes import Attributes, M
from jaxtomo.nip.model import SplineModel
from jaxtomo.nip.settings import SettingsWithNip

MOST_COEFFICIENTS = 6000
"""The most coefficients of a model, since the solver factorises a dense matrix of this size."""
_USUAL_COEFFICIENTS = 1700
_INTERVALS, _INTERVALS_1D = 12, 40
"""The default number of intervals between knots in depth, in 2-D and in 1-D."""
_MARGIN = 1.12
"""A factor on the depth of the knots, since the final points may lie deeper than the first."""


class Gradient(NamedTuple):
    """The velocity `surface` + `gradient` × z, in which rays and NIP waves are circles."""

    surface: float
    gradient: float

    @classmethod
    def fitting(cls, picks: Attributes) -> "Gradient":
        v0, longest = float(np.median(picks.v0)), float(np.percentile(picks.time, 90)) / 2
        m = picks.values[:, M]

        def medium(guess: np.ndarray) -> "Gradient":
            return cls(v0 * math.exp(guess[0]), guess[1] / longest)

        def misfit(guess: np.ndarray) -> np.ndarray:
            # One flat reflector cannot separate the surface velocity from the gradient, so v0
            # decides.
            return np.r_[np.log(m * medium(guess).rays(picks)[2]), 0.3 * guess[0]]

        bounds = [-2, -0.3], [2, 3]
        return medium(least_squares(misfit, [0, 0.3], bounds=bounds, loss="cauchy", f_scale=0.1).x)

    def rays(self, picks: Attributes) -> Float[np.ndarray, "3 pick"]:
        """Return x and z of each reflection point, and 1 / M."""
        sine = np.clip(np.sin(np.radians(picks.angle)) * self.surface / picks.v0, -0.99, 0.99)
        tilt = np.tan(np.arcsin(sine) / 2) ** 2
        exponent = np.clip(self.gradient * picks.time / 2, -20, 20)
        growth, bend = np.exp(exponent), 1 + tilt * np.exp(2 * exponent)
        length = self.surface * picks.time / 2 * exprel(exponent)
        q = self.surface * length * (growth + 1) * (1 + tilt) / (2 * bend)
        return np.array([picks.x - q * sine / self.surface, length * (1 - tilt * growth) / bend, q])


def starting_model(
    picks: Attributes, start: SplineModel | None, settings: SettingsWithNip
) -> tuple[SplineModel, SettingsWithNip]:
    """Return the starting velocities, and `settings` with the choices that were made for them."""
    mesh, own = settings.mesh, settings.nip
    if start is not None and settings.start_velocity is not None:
        raise InputError("`start_velocity` is set, and a starting model is given. Leave out one.")
    asked = any(v is not None for v in (mesh.spacing, mesh.depth, own.spacing_x, own.spacing_z))
    if start is not None:
        asked = asked or own.lateral not in (None, len(start.x) > 1)
        if asked and mesh.keep:
            raise InputError("`keep` is true, but the settings ask for other knots. Leave out one.")
        if not asked and mesh.keep is not False:
            return start, settings

    fitted = Gradient.fitting(picks)
    x, z, settings = _knots(picks, fitted, settings)
    if start is not None:
        return SplineModel(x, z, start.velocity_at), settings
    depth = settings.mesh.depth or z[-1]
    given = settings.start_velocity or (fitted.surface, fitted.surface + fitted.gradient * depth)
    top, base = np.broadcast_to(given, 2).tolist()
    lower, upper = settings.min_velocity or 0.2 * top, settings.max_velocity
    top, base = np.clip([top, base], lower, upper).tolist()
    model = SplineModel(
        x, z, lambda _, z: np.maximum(top + (base - top) * z / depth, lower * (z >= 0))
    )
    return model, replace(settings, start_velocity=(top, base))


def _knots(
    picks: Attributes, fitted: Gradient, settings: SettingsWithNip
) -> tuple[Float[np.ndarray, " x"], Float[np.ndarray, " z"], SettingsWithNip]:
    mesh, own = settings.mesh, settings.nip
    below_x, below_z, _ = fitted.rays(picks)
    # One mistyped time must not stretch the knots: the model goes on below them.
    deepest = min(below_z.max(), 2 * np.percentile(below_z, 90))
    depth = mesh.depth or _MARGIN * max(deepest, 0.1 * fitted.surface * np.median(picks.time))
    ends = np.r_[picks.x, np.clip(below_x, picks.x - depth, picks.x + depth)]
    # M depends on the curvature, which fades out over the last one and a half intervals.
    width, middle = np.ptp(ends) + 3 * depth / _INTERVALS, (ends.min() + ends.max()) / 2
    lateral = own.lateral
    if lateral is None:
        lateral = bool(own.spacing_x or np.ptp(picks.x) > 0.1 * depth)

    dz = own.spacing_z or mesh.spacing or depth / (_INTERVALS if lateral else _INTERVALS_1D)
    rows = _intervals(depth, dz) + 2
    dx = own.spacing_x or mesh.spacing
    if dx is None:
        # The columns number a multiple of four, so that other surveys reuse the compiled programs.
        wanted = width / max(dz, depth / _INTERVALS)
        fours = min(math.ceil((wanted + 1) / 4), _USUAL_COEFFICIENTS // (4 * rows))
        dx = width / (4 * max(fours, 1) - 1)
    columns = _intervals(width, dx) + 1 if lateral else 1
    check_size(rows, columns)
    spacing_x = float(dx) if lateral else None
    own = replace(own, spacing_x=spacing_x, spacing_z=float(dz), lateral=lateral)
    settings = replace(settings, mesh=replace(mesh, depth=float(depth)), nip=own)
    # A knot above the surface leaves the velocity free to bend there.
    z = dz * np.arange(-1, rows - 1)
    return middle + dx * (np.arange(columns) - (columns - 1) / 2), z, settings


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_COEFFICIENTS:
        raise InputError(
            f"The model would have {columns:,} × {rows:,} knots, and the limit is "
            f"{MOST_COEFFICIENTS:,}. Raise their spacing, which is in the unit of the picks, or "
            "split the line."
        )


def _intervals(length: float, spacing: float) -> int:
    return max(math.ceil(min(length / spacing, 1e12) - 1e-6), 1)
