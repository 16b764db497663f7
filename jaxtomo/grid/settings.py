"""The settings that only the grid method reads: the table `[grid]` of a config file."""

import math
from dataclasses import dataclass, field
from typing import Literal

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_among, require_positive

PAPER_WEIGHTS = {"damping": 1.0, "smoothing": 5.0, "depth_damping": 1.0, "depth_smoothing": 3.0}
"""The default weights of the normalised system."""


@refusing_tracers
@dataclass(frozen=True)
class GridSettings:
    """The settings of the grid method.

    A setting that is None is chosen from the picks, or turns its feature off. Lengths are in the
    unit of the picks, and z is depth, positive down.

    Attributes:
        vertical_spacing: The distance between levels. By default they thicken with depth below a
            surface survey.
        reflector: The depth of a flat starting reflector.
        reflector_spacing: The distance between the reflector's nodes.
        reflector_deviation: The prior standard deviation of the reflector's depth.
        reflector_range: The distance at which the correlation of its depths has all but gone.
        solve_for: The part of the model that the inversion may change.
        reflection_weight: A factor on the weight of reflections against first arrivals (eq. 7).
        frequency: A frequency in hertz. If it is set, sensitivity fills the first Fresnel volume
            instead of lying on the ray.
        regularisation: `"covariance"` for the prior that the methods share, or `"normalised"` for
            the damping and smoothing of eq. 14.
        velocity_deviation: The expected error of the starting velocity, in the normalised system.
        damping: The weight on the damping of slowness in the normalised system; 1 by default.
        smoothing: The weight on the smoothing of slowness there; 5 by default.
        depth_damping: The weight on the damping of the reflector's depth there; 1 by default.
        depth_smoothing: The weight on the smoothing of the reflector's depth there; 3 by default.
        datum: The z to which static corrections are computed.
        replacement_velocity: For those corrections, the velocity that replaces the ground above
            `weathering_base`, and that fills the air below the datum.
        weathering_base: For those corrections, the z down to which the ground is replaced.

    Examples:
        >>> settings = jt.Settings(grid=jt.grid.GridSettings(reflector=40.0, frequency=80.0))
        >>> settings.grid.solve_for
        'both'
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
