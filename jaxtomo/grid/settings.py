"""What only the grid method reads: the table `[grid]` of a config file."""

import math
from dataclasses import dataclass, field
from typing import Literal

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_among, require_positive

PAPER_WEIGHTS = {"damping": 1.0, "smoothing": 5.0, "depth_damping": 1.0, "depth_smoothing": 3.0}
"""The defaults of the normalised system."""


@dataclass(frozen=True)
class GridSettings:
    """`None` means: choose it from the picks. Lengths are in the unit of the picks.

    Attributes:
        vertical_spacing: Between levels, which otherwise thicken with depth below a surface survey.
        reflector: The depth of a flat starting reflector.
        reflector_spacing: Between the reflector's nodes.
        reflector_deviation, reflector_range: The standard deviation of its depth, and the distance
            at which correlation has all but gone.
        solve_for: What may change.
        reflection_weight: A factor on the weight of reflections against first arrivals (eq. 7).
        frequency: In hertz. Sensitivity then fills the first Fresnel volume, and not just the ray.
        regularisation: `"covariance"` for the shared prior, or `"normalised"` for eq. 14.
        velocity_deviation: In the normalised system, the expected error of the starting velocity.
        damping, smoothing, depth_damping, depth_smoothing: The factors on its rows.
        datum: The z to which statics are computed.
        replacement_velocity, weathering_base: For those statics, the velocity that replaces the
            ground above the z of `weathering_base`, and that fills the air below the datum.
    """

    vertical_spacing: float | None = None
    reflector: float | None = None
    reflector_spacing: float | None = None
    reflector_deviation: float | None = None
    reflector_range: float | None = None
    solve_for: Literal["both", "velocity", "reflector"] = "both"
    reflection_weight: float = 1.0
    frequency: float | None = None
    regularisation: Literal["covariance", "normalised"] = "covariance"
    velocity_deviation: float | None = None
    damping: float | None = None
    smoothing: float | None = None
    depth_damping: float | None = None
    depth_smoothing: float | None = None
    datum: float | None = None
    replacement_velocity: float | None = None
    weathering_base: float | None = None

    def __post_init__(self) -> None:
        require_among(self, "solve_for", "both", "velocity", "reflector")
        require_among(self, "regularisation", "covariance", "normalised")
        require_positive(self, "vertical_spacing", "reflector_spacing", "reflector_deviation")
        require_positive(self, "reflector_range", "reflection_weight", "frequency", "damping")
        require_positive(self, "velocity_deviation", "depth_damping", "replacement_velocity")
        for name in ("reflector", "datum", "weathering_base", "smoothing", "depth_smoothing"):
            if not math.isfinite(value := getattr(self, name) or 0):
                raise InputError(f"`{name}` must be a finite number, not {value}.")
            if name in PAPER_WEIGHTS and value < 0:
                raise InputError(f"`{name}` cannot be negative, as {value} is.")
        for name in ("velocity_deviation", *PAPER_WEIGHTS):
            if getattr(self, name) is not None and self.regularisation != "normalised":
                raise InputError(
                    f'`{name}` is for the normalised system. Add regularisation = "normalised", '
                    "or leave it out."
                )
        for name in ("replacement_velocity", "weathering_base"):
            if getattr(self, name) is not None and self.datum is None:
                raise InputError(f"`{name}` serves the statics to a datum. Add `datum`.")
        if self.weathering_base is not None and self.replacement_velocity is None:
            raise InputError(
                "`weathering_base` needs a `replacement_velocity` for the ground above."
            )


@dataclass(frozen=True)
class SettingsWithGrid(CommonSettings):
    """The part of the public `Settings` that this method reads."""

    grid: GridSettings = field(default_factory=GridSettings)
