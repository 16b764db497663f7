"""The settings of the crosswell method: the table `[crosswell]` of a config file."""

from dataclasses import dataclass, field
from typing import Literal

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_among, require_positive


@refusing_tracers
@dataclass(frozen=True)
class CrosswellSettings:
    """The settings that only the crosswell method reads.

    A number that is `None` is chosen from the picks. The four penalties (`vertical`, `tangential`,
    `normal` and `drift`) are each given as the relative change of slowness that is expected, so a
    smaller value gives a smoother model.

    Attributes:
        horizons: A CSV file of horizon picks, which shape the layers. Without one they are flat.
        wells: A CSV file of well paths, for positions that are given as measured depths.
        logs: A CSV file of velocity logs, which are drawn beside the sections.
        order: The order of the polynomials that are fitted to the horizons, from 0 to 3.
        spacing: The vertical thickness of a layer, in the picks' unit of length.
        vertical: The expected change from one layer to the next.
        tangential: The expected change along the profiles, over half the model's length.
        normal: The expected change across the profiles, over half the model's length.
        drift: The expected change in the difference between one layer and the next, over half
            the model's length.
        min_angle: Picks whose straight ray is within this many degrees of the layering are set
            aside.
        exclude: Which picks are set aside as head waves. `"overtaken"` sets aside those at which
            a head wave would come before the direct ray by more than the pick's error.
            `"grazing"` also sets aside those whose direct ray runs along a fast bed. `"none"`
            keeps them all.

    Examples:
        >>> own = jt.crosswell.CrosswellSettings(spacing=0.5, vertical=0.05)
        >>> jt.Settings(crosswell=own).crosswell.exclude
        'overtaken'
    """

    horizons: str | None = field(default=None, metadata={"file": True})
    # Wells only place the sensors, so they serve any method.
    wells: str | None = field(default=None, metadata={"file": True, "any_method": True})
    logs: str | None = field(default=None, metadata={"file": True})
    order: int | None = None
    spacing: float | None = None
    vertical: float | None = None
    tangential: float | None = None
    normal: float | None = None
    drift: float | None = None
    min_angle: float = 0.0
    exclude: Literal["none", "overtaken", "grazing"] = "overtaken"

    def __post_init__(self) -> None:
        require_positive(self, "spacing", "vertical", "tangential", "normal", "drift")
        require_among(self, "exclude", "none", "overtaken", "grazing")
        if self.order not in (None, 0, 1, 2, 3):
            raise InputError(f"`order` must be 0, 1, 2 or 3, not {self.order}.")
        if not 0 <= self.min_angle < 90:
            raise InputError(
                f"`min_angle` must be from 0 to under 90 degrees, not {self.min_angle}."
            )


@dataclass(frozen=True)
class SettingsWithCrosswell(CommonSettings):
    """The part of the public `Settings` that this method reads."""

    crosswell: CrosswellSettings = field(default_factory=CrosswellSettings)
