"""What the crosswell figures share: the wells, the panels between them, and what is shown."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.files.wells import read_logs, read_wells
from jaxtomo.crosswell.layout import Layout
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.well import Log
from jaxtomo.drawing.colours import colour_map, spanning
from jaxtomo.drawing.units import Units
from jaxtomo.inverse.result import BaseResult

_MOST_PROFILES = 6
_DOWN, _ACROSS = 700, 100  # points in a panel


class Quantity(NamedTuple):
    """A quantity to draw: its value at any x, y and z, its colours, its label and its well logs."""

    at: Callable[[Any, Any, Any], np.ndarray]
    colours: ScalarMappable
    label: str
    logs: dict[int, Log]
    sampled: Callable[..., np.ndarray] | None = None
    """The weight at any `x`, `y` and `z` by which it is faded, if it is."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A survey's wells, and a panel of points `(x, y, z)` for each profile that has most picks."""

    layout: Layout
    panels: dict[tuple[int, int], Float[np.ndarray, "3 down across"]]
    units: Units
    model: CrosswellModel
    logs: dict[int, Log] = field(default_factory=dict)

    @classmethod
    def of(cls, result: BaseResult) -> "Scene":
        own, unit = result.settings.crosswell, result.picks.length_unit
        wells = read_wells(own.wells, unit) if own.wells else {}
        layout = Layout.of(result.picks, wells)
        logs = layout.place(read_logs(own.logs, wells, unit), own.logs) if own.logs else {}
        return replace(cls.around(result.picks, result.model, layout), logs=logs)

    @classmethod
    def around(cls, picks: Picks, model: CrosswellModel, layout: Layout | None = None) -> "Scene":
        layout, share, panels = layout or Layout.of(picks), np.linspace(0, 1, _ACROSS), {}
        for pair in sorted(layout.profiles[:_MOST_PROFILES]):
            left, right = (layout.trace(well, _DOWN)[..., None] for well in pair)
            panels[pair] = left + share * (right - left)
        units = Units.of_velocity(1 / np.asarray(model.slowness)[:, 0], picks.length_unit)
        return cls(layout, panels, units, model)

    def velocity(self, model: CrosswellModel) -> Quantity:
        """Return the velocity of any model, in colours that suit the scene's own model."""
        scale = self.units.scale
        own = self._sample(self.model.velocity_at)
        colours = ScalarMappable(spanning(scale * own[np.isfinite(own)]), colour_map("roma"))
        logs = {}
        for well, log in self.logs.items():
            # A log may be in km/s or in m/ns, whatever the unit of the picks.
            ratio = scale * np.nanmedian(own) / np.nanmedian(log.velocity)
            logs[well] = log._replace(velocity=log.velocity * 1000 ** np.round(np.log10(ratio) / 3))
        label = f"Velocity ({self.units.velocity})"
        return Quantity(lambda x, y, z: scale * model.velocity_at(x, y, z), colours, label, logs)

    def change(self, later: CrosswellModel) -> Quantity:
        """Return the change of velocity from the scene's model to a later one, in per cent."""

        def at(x: Any, y: Any, z: Any) -> np.ndarray:
            return 100 * (later.velocity_at(x, y, z) / self.model.velocity_at(x, y, z) - 1)

        limit = max(float(np.percentile(np.nan_to_num(np.abs(self._sample(at))), 99.8)), 0.5)
        colours = ScalarMappable(Normalize(-limit, limit), colour_map("vik_r"))
        return Quantity(at, colours, "Change of velocity (%)", {})

    def _sample(self, at: Callable[[Any, Any, Any], np.ndarray]) -> np.ndarray:
        """Evaluate `at` on enough of the panels' points to choose a colour scale."""
        return np.array([at(*points[:, ::3, ::5]) for points in self.panels.values()])
