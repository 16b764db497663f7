"""What a method provides before an inversion, and what it reports afterwards."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.core.boreholes import BoreholeFit
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.inverse.parametrise import Parametrisation


@dataclass(frozen=True)
class Prediction:
    """A model's predictions for the picks. The attributes are those of `Result`."""

    model: Any
    predicted: Float[np.ndarray, " pick"]
    status: Int[np.ndarray, " pick"]
    coverage: tuple[Float[np.ndarray, "..."], ...] = ()
    rays: dict[int, Float[np.ndarray, "vertex axis"]] = field(default_factory=dict)
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    misfit: Float[np.ndarray, "pick attribute"] | None = None
    boreholes: BoreholeFit | None = None

    def usable(self, picks: Any) -> Bool[np.ndarray, " pick"]:
        """Say which picks have both a prediction and a time to compare it with."""
        return (self.status == Status.OK) & (picks.status == Status.OK)

    def fit(self, picks: Any) -> tuple[float, float]:
        """Return chi2 and the rms residual in seconds, over the usable picks."""
        rows = self.usable(picks)
        residual = picks.time[rows] - self.predicted[rows]
        misfit = residual / picks.error[rows] if self.misfit is None else self.misfit[rows]
        return float(np.mean(misfit**2)), float(np.sqrt(np.mean(residual**2)))


@dataclass(frozen=True)
class Setup:
    """An inversion, ready for its stages.

    Attributes:
        parametrisation: That of the first stage, about the starting model.
        settings: The settings, with the stages and all else that was chosen from the picks.
        observed: The data, in the order of the picks: their times, or a row for each.
        rows: For each of the problem's data before its padding, the index in flat `observed`.
        finish: A function from the fitted model to what is reported.
        least_noise: The floor of a noise level that is chosen from the picks.
    """

    parametrisation: Parametrisation
    settings: CommonSettings
    observed: Float[np.ndarray, "pick *attribute"]
    rows: Int[np.ndarray, " datum"]
    finish: Callable[[Any], Prediction]
    least_noise: float = 1.0
    notes: tuple[str, ...] = ()
