"""What an inversion gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.boreholes import BoreholeFit
from jaxtomo.core.other_data import Baseline
from jaxtomo.core.picks import Picks
from jaxtomo.core.screening import Screening, Suspect
from jaxtomo.core.status import Status
from jaxtomo.inverse.controls import Stop
from jaxtomo.inverse.inversion import BaseInversion
from jaxtomo.inverse.stages import Iteration, StagePrior


class Structure(NamedTuple):
    """A structure of the ground that was tried.

    Attributes:
        name: Such as "two layers".
        log_evidence: The logarithm of its evidence, less that of the chosen structure.
        probability: Its share of the belief, among those that were tried.
        chi2: Its fit, with the approximate times that the steps use.
        result: Its result. It is None for the chosen structure, and for one of no account.
    """

    name: str
    log_evidence: float
    probability: float
    chi2: float
    result: "BaseResult | None" = None


@dataclass(frozen=True, eq=False, repr=False)
class BaseResult:
    """All of the public `Result` except `save`, which needs the methods and the report."""

    model: Any
    picks: Picks
    predicted: Float[np.ndarray, " pick"]
    status: Int[np.ndarray, " pick"]
    coverage: tuple[Float[np.ndarray, "..."], ...]
    rays: dict[int, Float[np.ndarray, "vertex axis"]]
    history: tuple[Iteration, ...]
    settings: Any
    priors: tuple[StagePrior, ...]
    notes: tuple[str, ...]
    seconds: float
    inversion: BaseInversion | None = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    misfit: Float[np.ndarray, "pick attribute"] | None = None
    _linearised: Any = None
    """The last `Linearisation`, if it was small enough to keep. Appraisal need not trace again."""
    structures: tuple[Structure, ...] = ()
    boreholes: BoreholeFit | None = None
    _baseline: Baseline | None = None
    _screening: Screening = field(default_factory=Screening)
    stop: Stop = Stop.CONVERGED

    @property
    def converged(self) -> bool:
        """Whether a further step would gain under 5 % of the cost, or the target was met."""
        return self.stop == Stop.CONVERGED

    @property
    def bad_shots(self) -> tuple[Suspect, ...]:
        """The shots that were corrected or set aside before the inversion."""
        return self._screening.shots

    @property
    def _appraised(self) -> Mapping[str, Any]:
        """The variables of velocity.nc, which the public `Result` computes for figures to read."""
        return {}

    @property
    def picks_modelled(self) -> int:
        """The number of picks whose status is `Status.OK`."""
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
        """The rms residual of the modelled picks, in seconds."""
        return float(np.sqrt(np.nanmean(self.residual**2)))

    @property
    def iterations(self) -> int:
        """The number of steps that were accepted, in all stages."""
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

    def __repr__(self) -> str:
        return f"<Result: chi2 {self.chi2:.3g}, {self.picks_modelled} of {len(self.picks)} picks>"


def kept_weight(size: np.ndarray, threshold: float) -> np.ndarray:
    """Return the share of its weight that the robust norm leaves a residual of `size` errors."""
    return 1 / np.maximum((size / threshold) ** 2, 1)
