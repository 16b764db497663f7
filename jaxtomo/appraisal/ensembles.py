"""Inversions from other starts and with other noise, which need no linearisation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.appraisal.covariance import Covariance
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.appraisal.refit import begin, descend, misfits, model_at, observing
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Variable
from jaxtomo.methods import sample_grid
from jaxtomo.protocol.method import Pattern

_STUCK = 2.0
"""A member whose chi2 is so many times the median has not found a minimum."""

_WAVES, _START_DEVIATION = 8, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Models that each explain the picks.

    Attributes:
        chi2: Of each against the picks as they were given.
        kept: Whether each counts in the statistics, which one that fits far worse does not.
        on_grid: The mean and the standard deviation of velocity and of depth.
    """

    models: tuple[Any, ...]
    chi2: Float[np.ndarray, " member"]
    kept: Bool[np.ndarray, " member"]
    on_grid: Table

    @property
    def velocity_std(self) -> Float[np.ndarray, "..."]:
        """The standard deviation of velocity on the grid of velocity.nc."""
        return self.on_grid["velocity_std"].data

    def variables(self) -> Iterator[Variable]:
        """What appraisal.nc holds of it."""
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
    """Repeat the last stage `count` times, with fresh noise on the picks and from random starts.

    Under a covariance each start is drawn from the prior and is the prior mean, so the members
    sample the posterior. A penalty has no draws: its starts are 5 % off, in long waves.

    Args:
        iterations: The most steps for each.
        progress: Called with the number of each member and its chi2.
    """
    if count < 2:
        raise InputError(f"An ensemble needs at least 2 members, not {count}.")
    chart, rng = OnGrid(result), np.random.default_rng(seed)
    inversion, mean = chart.inversion, np.asarray(chart.inversion.mean, float)
    prior, weight = inversion.objective.prior, float(inversion.objective.weight)
    if isinstance(prior, Penalty):
        starts = [chart.perturbed(mean, _waves(chart, rng)) for _ in range(count)]
    else:
        starts = mean + Covariance(prior, weight).draw(count, rng)
    models, chi2 = [], np.zeros(count)
    for number, start in enumerate(starts):
        noisy = observing(inversion, np.asarray(inversion.problem.observed, float), rng)
        at, here, *_ = descend(noisy, begin(noisy, start), iterations)
        models.append(model_at(inversion, at.unknowns))
        chi2[number] = np.mean(misfits(inversion.problem, here) ** 2)
        if progress is not None:
            progress(number + 1, float(chi2[number]))
    kept = chi2 <= max(_STUCK * np.median(chi2), np.sort(chi2)[1])
    fitting = [model for model, keep in zip(models, kept, strict=True) if keep]
    return Ensemble(tuple(models), chi2, kept, _statistics(chart, fitting))


def _waves(chart: OnGrid, rng: np.random.Generator) -> Pattern:
    """A random pattern with about one wave across the model."""
    spans = [np.ptp(chart.grid[axis].data) for axis in chart.dims[::-1]]
    numbers = rng.normal(0, np.pi, (_WAVES, len(spans))) / spans
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    height = _START_DEVIATION * np.sqrt(2 / _WAVES)
    return lambda points: height * np.cos(points @ numbers.T + phases).sum(axis=1)


def _statistics(chart: OnGrid, models: list[Any]) -> Table:
    """Summed about the result's own grid, so that no digits are lost."""
    sums: dict[str, Any] = {}
    for model in models:
        for name, data in chart.physical(sample_grid(model)).items():
            change = data - chart.grid[name].data
            sums[name] = sums.get(name, 0) + np.array([change, change**2]) / len(models)
    means = {name: chart.grid[name].data + mean for name, (mean, _) in sums.items()}
    deviations = {
        name: np.sqrt(np.maximum(square - mean**2, 0) * len(models) / (len(models) - 1))
        for name, (mean, square) in sums.items()
    }
    return chart.described(means, "{}_mean", "mean of {} among the members") | chart.described(
        deviations, "{}_std", "standard deviation of {} among the members"
    )
