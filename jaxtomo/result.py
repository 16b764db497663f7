"""What an inversion gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.picks import Picks
from jaxtomo.settings import Settings
from jaxtomo.status import Status

if TYPE_CHECKING:
    from jaxtomo.inverse.inversion import Inversion
    from jaxtomo.inverse.stages import Iteration, StagePrior


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A model, and how well it explains the picks.

    Attributes:
        model: With its statics, if any were solved for.
        picks: As they were given.
        predicted: Seconds for each pick; `inf` for one that was set aside or is not reached.
        status: The `Status` of each pick.
        coverage: Length of ray per unit area, or volume: in a layered model, an array for each
            layer, with a value around each node.
        rays: Polylines along the rays of some picks, by the row of each, for drawing.
        history: The fit at the start of each stage and after each step.
        settings: With the mesh spacing, stages, bounds and statics that were chosen.
        priors: The prior and the noise level of each stage.
        notes: What was assumed.
        seconds: How long the inversion took, compilation included.
        inversion: The last stage's mesh and prior, for further inversions.
        columns: What else a method finds for each pick.
        misfit: Residuals over the stated errors, where a pick has more data than its time.
    """

    model: Any
    picks: Picks
    predicted: Float[np.ndarray, " pick"]
    status: Int[np.ndarray, " pick"]
    coverage: tuple[Float[np.ndarray, "..."], ...]
    rays: dict[int, Float[np.ndarray, "vertex axis"]]
    history: tuple["Iteration", ...]
    settings: Settings
    priors: tuple["StagePrior", ...]
    notes: tuple[str, ...]
    seconds: float
    inversion: "Inversion | None" = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    misfit: Float[np.ndarray, "pick attribute"] | None = None
    _linearised: Any = None
    """The driver's last `Linearisation`, if it was small enough to keep: it spares a tracing."""

    @property
    def picks_modelled(self) -> int:
        return int(np.sum(self.status == Status.OK))

    @property
    def residual(self) -> Float[np.ndarray, " pick"]:
        """Picked minus predicted seconds; NaN for a pick that is not modelled."""
        return np.where(self.status == Status.OK, self.picks.time - self.predicted, np.nan)

    @property
    def chi2(self) -> float:
        """The mean squared residual over the stated error, among the modelled picks."""
        misfit = self.residual / self.picks.error if self.misfit is None else self.misfit
        return float(np.nanmean(misfit[self.status == Status.OK] ** 2))

    @property
    def rms(self) -> float:
        """Of the residuals, in seconds."""
        return float(np.sqrt(np.nanmean(self.residual**2)))

    @property
    def iterations(self) -> int:
        return sum(entry.number > 0 for entry in self.history)

    @property
    def robust_weight(self) -> Float[np.ndarray, " pick"]:
        """The share of its weight that each pick kept: below 1 for a blunder under the robust norm.

        It is NaN for a pick that is not modelled, and the least of a pick's several data.
        """
        misfit = self.residual / self.picks.error if self.misfit is None else self.misfit
        size = np.abs(misfit).reshape(len(misfit), -1).max(axis=1) / self.priors[-1].noise
        threshold = np.inf if self.inversion is None else float(self.inversion.objective.threshold)
        return np.where(self.status == Status.OK, kept_weight(size, threshold), np.nan)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        title: str = "",
        command: str = "",
        uncertainty: bool = True,
    ) -> list[str]:
        """Write the model, the residuals, the figures and the report to `folder`; their names.

        Args:
            title: For the report, such as the name of the pick file.
            command: That made the result, for the report to quote.
            uncertainty: Whether to compute the posterior standard deviation.
        """
        from jaxtomo.io.results import save_result

        return save_result(self, folder, {"title": title, "command": command}, uncertainty)

    def __repr__(self) -> str:
        return f"<Result: chi2 {self.chi2:.3g}, {self.picks_modelled} of {len(self.picks)} picks>"


def kept_weight(size: np.ndarray, threshold: float) -> np.ndarray:
    """The share of its weight that the robust norm leaves a residual of `size` true errors."""
    return 1 / np.maximum((size / threshold) ** 2, 1)
