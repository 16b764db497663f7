"""The settings that only the nip method reads: the table `[nip]` of a config file."""

from dataclasses import dataclass, field

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_positive

ERRORS = ("error", "m_error", "angle_error", "x_error")
"""The standard deviations of t0, M, the angle and x, as picks and settings name them."""


@refusing_tracers
@dataclass(frozen=True)
class NipSettings:
    """The settings of NIP-wave tomography.

    A setting that is None is chosen from the picks. Lengths are in the unit of the picks.

    Attributes:
        spacing_x: The distance between knots along the line, in place of `mesh.spacing`.
        spacing_z: The distance between knots in depth, in place of `mesh.spacing`.
        lateral: Whether velocity may vary along the line. If not, the model is 1-D.
        weight: The dimensionless weight ε on the curvature of the velocity.
        lateral_weight: The cost of curvature along the line, relative to that in depth.
        lateral_length: The length below which changes of the lateral curvature cost more than that
            curvature itself. With 0 the penalty is the paper's.
        trend_weight: The dimensionless weight ε3 on the distance from a linear trend.
        error: The standard deviation of t0 in seconds, in place of each pick's own.
        m_error: The standard deviation of M in seconds per length squared, likewise.
        angle_error: The standard deviation of the angle in degrees, likewise.
        x_error: The standard deviation of x, likewise.

    Examples:
        >>> settings = jt.Settings(nip=jt.nip.NipSettings(spacing_z=200.0, lateral=False))
        >>> settings.nip.spacing_z
        200.0
    """

    spacing_x: float | None = None
    spacing_z: float | None = None
    lateral: bool | None = None
    weight: float | None = None
    lateral_weight: float | None = None
    lateral_length: float | None = None
    trend_weight: float | None = None
    error: float | None = None
    m_error: float | None = None
    angle_error: float | None = None
    x_error: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "spacing_x", "spacing_z", "weight", "lateral_weight")
        require_positive(self, "trend_weight", *ERRORS)
        if self.lateral_length != 0:
            require_positive(self, "lateral_length")
        if self.lateral is False and self.spacing_x is not None:
            raise InputError("`spacing_x` is set, but `lateral` is false. Leave out one.")


@dataclass(frozen=True)
class SettingsWithNip(CommonSettings):
    """The part of the public `Settings` that this method reads."""

    nip: NipSettings = field(default_factory=NipSettings)
