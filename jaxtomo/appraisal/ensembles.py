"""Uncertainty from inversions with other starts and other noise, which needs no linearisation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.appraisal.covariance import Covariance
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.appraisal.refit import misfits, model_at, run_search, start_search, with_data
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Variable
from jaxtomo.protocol.method import Pattern

_STUCK_RATIO = 2.0
"""A member whose chi2 exceeds the median by this factor has not found a minimum."""

_WAVES, _START_DEVIATION = 8, 0.05
"""Under a penalty, a random start is a sum of this many plane waves, with this relative rms."""


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Models that each explain the picks. Make one with `ensemble`.

    Attributes:
        models: The model of each member.
        chi2: The chi2 of each member, against the picks as they were given.
        kept: Whether each member counts in the statistics. One whose chi2 is over twice the median
            does not, though at least two always do.
        on_grid: The mean and the standard deviation of velocity and of depth on the grid of
            velocity.nc, by names such as `"velocity_mean"` and `"velocity_std"`.
    """

    models: tuple[Any, ...]
    chi2: Float[np.ndarray, " member"]
    kept: Bool[np.ndarray, " member"]
    on_grid: Table

    @property
    def velocity_std(self) -> Float[np.ndarray, "..."]:
        """The standard deviation of velocity on the grid of velocity.nc, in the model's unit."""
        return self.on_grid["velocity_std"].data

    def variables(self) -> Iterator[Variable]:
        """List what appraisal.nc holds of the ensemble.

        Returns:
            The name, dimensions, values and description of each variable.
        """
        for name, (dims, data, text) in self.on_grid.items():
            yield f"ensemble_{name}", dims, data, text
        yield "ensemble_chi2", "member", self.chi2, "of each member, against the picks"
        yield "ensemble_kept", "member", self.kept, "the member counts in the statistics"


def ensemble(
    result: BaseResult,
    count: int = 16,
    *,
    seed: int = 0,
    iterations: int = 25,
    progress: Callable[[int, float], None] | None = None,
) -> Ensemble:
    """Repeat the last stage several times, with fresh noise on the picks and from random starts.

    Under a covariance prior, each start is drawn from the prior and serves as the prior mean, so
    the members sample the posterior. A penalty cannot be drawn from, so its starts differ from the
    prior mean by 5 %, at long wavelengths.

    Args:
        result: A result of `invert`.
        count: The number of members, at least 2.
        seed: The seed of the noise and the starts.
        iterations: The largest number of steps for each member.
        progress: A function that is called with each member's number, counted from 1, and its chi2.

    Returns:
        The models, their fit, and their mean and standard deviation.

    Raises:
        InputError: If `count` is below 2, or the result has no `inversion`.
    """
    if count < 2:
        raise InputError(f"An ensemble needs at least 2 members, not {count}.")
    gridded, rng = OnGrid(result), np.random.default_rng(seed)
    inversion, mean = gridded.inversion, np.asarray(gridded.inversion.mean, float)
    prior, weight = inversion.objective.prior, float(inversion.objective.weight)
    if isinstance(prior, Penalty):
        starts = [gridded.perturbed(mean, _waves(gridded, rng)) for _ in range(count)]
    else:
        starts = mean + Covariance(prior, weight).draw(count, rng)
    models, chi2 = [], np.zeros(count)
    for number, start in enumerate(starts):
        noisy = with_data(inversion, np.asarray(inversion.problem.observed, float), rng)
        at, here, *_ = run_search(noisy, start_search(noisy, start), iterations)
        models.append(model_at(inversion, at.unknowns))
        chi2[number] = np.mean(misfits(inversion.problem, here) ** 2)
        if progress is not None:
            progress(number + 1, float(chi2[number]))
    kept = chi2 <= max(_STUCK_RATIO * np.median(chi2), np.sort(chi2)[1])
    fitting = [model for model, keep in zip(models, kept, strict=True) if keep]
    return Ensemble(tuple(models), chi2, kept, _statistics(gridded, fitting))


def _waves(gridded: OnGrid, rng: np.random.Generator) -> Pattern:
    """Return a random pattern with about one wavelength across the model."""
    spans = [np.ptp(axis) for axis in gridded.axes]
    wavenumbers = rng.normal(0, np.pi, (_WAVES, len(spans))) / spans
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    amplitude = _START_DEVIATION * np.sqrt(2 / _WAVES)
    return lambda points: amplitude * np.cos(points @ wavenumbers.T + phases).sum(axis=1)


def _statistics(gridded: OnGrid, models: list[Any]) -> Table:
    """Return the mean and deviation of `models`, summed about the result to keep all digits."""
    sums: dict[str, Any] = {}
    for model in models:
        for name, data in gridded.fields(model).items():
            change = data - gridded.grid[name].data
            sums[name] = sums.get(name, 0) + np.array([change, change**2]) / len(models)
    means = {name: gridded.grid[name].data + mean for name, (mean, _) in sums.items()}
    stds = {
        name: np.sqrt(np.maximum(square - mean**2, 0) * len(models) / (len(models) - 1))
        for name, (mean, square) in sums.items()
    }
    table = gridded.as_table(means, "{}_mean", "mean of {} among the members")
    return table | gridded.as_table(stds, "{}_std", "standard deviation of {} among the members")
