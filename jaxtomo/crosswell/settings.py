"""What only the crosswell method reads: the table `[crosswell]` of a config file."""

from dataclasses import dataclass, field
from typing import Literal

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.validation import require_among, require_positive


@dataclass(frozen=True)
class CrosswellSettings:
    """`None` means: choose it from the picks.

    The four penalties are given as the relative change of slowness that each expects, so smaller
    is smoother.

    Attributes:
        horizons: A CSV file of horizon picks, which shape the layers. Without one they are flat.
        wells: A CSV file of well paths, for positions that are given as measured depths.
        logs: A CSV file of velocity logs, which are drawn beside the sections.
        order: Of the surfaces that are fitted to the horizons, from 0 to 3.
        spacing: The vertical thickness of a layer.
        vertical: From one layer to the next.
        tangential, normal: Over half the model's length, along and across the profiles.
        drift: As `tangential`, for the difference between one layer and the next.
        min_angle: Picks within so many degrees of the layering are set aside.
        exclude: Which picks are set aside as head waves. `"overtaken"`: those at which one would
            come before the direct ray by more than the pick's error. `"grazing"`: also those
            whose direct ray runs along a fast bed.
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
