"""What only the nip method reads: the table `[nip]` of a config file."""

from dataclasses import dataclass, field

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_positive

ERRORS = ("error", "m_error", "angle_error", "x_error")
"""The standard deviations of t0, M, the angle and x, as picks and settings name them."""


@dataclass(frozen=True)
class NipSettings:
    """`None` means: choose it from the picks.

    Attributes:
        spacing_x, spacing_z: Between knots, in place of `mesh.spacing`.
        lateral: Whether velocity may vary along the line. If not, the model is 1-D.
        weight: The weight ε on the curvature, without dimension.
        lateral_weight: How many times more curvature along the line costs than in depth.
        lateral_length: Below about this length, changes of that curvature cost more than it
            does. With 0 the penalty is the paper's.
        trend_weight: The weight ε3 on the distance from a linear trend, without dimension.
        error, m_error, angle_error, x_error: For all picks, in place of their own.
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
