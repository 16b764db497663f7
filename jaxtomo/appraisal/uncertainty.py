"""The posterior distribution, linearised about the fitted model."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtomo.appraisal import penalised
from jaxtomo.appraisal.covariance import BLOCK, Covariance
from jaxtomo.appraisal.low_rank import LowRank
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.appraisal.refit import model_at
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Variable

_GRID_WORK = 2**23
"""Coefficients are sampled until about so many points of the grid have been computed."""


class Posterior:
    """What the picks and the prior leave uncertain. Make one with `posterior`.

    Attributes:
        deviation: The standard deviation of each of `model.parameters`; zero if it is fixed.
        note: Empty if that is exact for the linearised problem; or else how it may be off.
    """

    deviation: Float[np.ndarray, " parameter"]
    note: str

    def __init__(self, chart: OnGrid, effort: int | None = None) -> None:
        self._chart, objective = chart, chart.inversion.objective
        prior, weight = objective.prior, float(objective.weight)
        sensitivity = Sensitivity.of(chart.result)
        if not isinstance(prior, Penalty):
            self._spread = LowRank(sensitivity, Covariance(prior, weight), effort)
        elif np.count_nonzero(np.asarray(prior.scale)) <= penalised.DENSE:
            self._spread = penalised.Factored(sensitivity, prior, weight)
        else:
            self._spread = penalised.Randomised(sensitivity, prior, weight, effort)
        self.deviation = np.abs(chart.change(np.sqrt(self._spread.variance)))
        self.note = self._spread.note

    @cached_property
    def resolution(self) -> Float[np.ndarray, " parameter"]:
        """The diagonal of the resolution matrix: 1 where the picks alone fix a parameter."""
        return self._chart.free * self._spread.resolution()[self._chart.slot]

    @property
    def velocity_std(self) -> Float[np.ndarray, "..."]:
        """The standard deviation of velocity on the grid of velocity.nc."""
        return self.on_grid["velocity_std"].data

    def samples(self, count: int, seed: int = 0) -> list[Any]:
        """Random models from the posterior."""
        chart = self._chart
        offsets = self._offsets(count, np.random.default_rng(seed))
        return [model_at(chart.inversion, chart.fitted + offset) for offset in offsets]

    @cached_property
    def on_grid(self) -> Table:
        """The standard deviations of velocity and of depth, as velocity.nc holds them."""
        chart, note = self._chart, self.note
        if chart.nodes is not None:
            found = chart.interpolated(self.deviation)
        elif isinstance(self._spread, penalised.Randomised):
            found = chart.deviations(map(chart.change, self._spread.samples))
        else:
            count = int(np.clip(_GRID_WORK // chart.velocity.size // BLOCK, 2, 8)) * BLOCK
            offsets = self._offsets(count, np.random.default_rng(0))
            found = chart.deviations(map(chart.change, offsets))
            note = note or f"estimated from {count} samples"
        text = "posterior standard deviation of {}" + (f": {note}" if note else "")
        return chart.described(found, "{}_std", text)

    def variables(self) -> Iterator[Variable]:
        """What appraisal.nc holds of it."""
        chart = self._chart
        for name, (dims, data, text) in self.on_grid.items():
            yield f"posterior_{name}", dims, data, text
        yield "posterior_deviation", "parameter", self.deviation, "of each parameter"
        yield "posterior_resolution", "parameter", self.resolution, "of each parameter"
        if chart.nodes is not None:
            share = np.clip(self.resolution, 0, 1) * (np.arange(len(chart.free)) < len(chart.nodes))
            mapped = np.abs(chart.derivative(share * chart.parameters)["velocity"] / chart.velocity)
            yield "posterior_velocity_resolution", chart.dims, mapped, "diagonal of the resolution"

    def _offsets(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        for done in range(0, count, BLOCK):
            yield from self._spread.draw(min(BLOCK, count - done), rng)


def posterior(result: BaseResult, *, effort: int | None = None) -> Posterior:
    """The Gaussian posterior about a result, under the prior and the noise of its last stage.

    Args:
        effort: For a large survey, whose `note` says that the answer is not exact. Under a
            covariance it is the most combinations of picks, 512 by default; under a penalty, the
            number of samples, 24 to 256 by default.
    """
    if effort is not None and effort < 1:
        raise InputError(f"The effort is {effort}. Give a positive whole number.")
    return Posterior(OnGrid(result), effort)
