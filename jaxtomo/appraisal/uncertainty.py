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
"""Without velocity nodes, samples are drawn until about this many grid values are computed."""


class Posterior:
    """The uncertainty that the picks and the prior leave. Make one with `posterior`.

    Args:
        chart: The result on the grid of velocity.nc, which `posterior` supplies.
        effort: The limit on the work for a large survey, as in `posterior`.

    Attributes:
        deviation: The standard deviation of each of `model.parameters`, in the parameter's own
            unit. It is zero for a fixed parameter.
        note: How `deviation` may be off. It is empty if that is exact for the linearised problem.
    """

    deviation: Float[np.ndarray, " parameter"]
    note: str

    def __init__(self, chart: OnGrid, effort: int | None = None) -> None:
        self._gridded, objective = chart, chart.inversion.objective
        prior, weight = objective.prior, float(objective.weight)
        sensitivity = Sensitivity.of(chart.result)
        if not isinstance(prior, Penalty):
            self._solver = LowRank(sensitivity, Covariance(prior, weight), effort)
        elif np.count_nonzero(np.asarray(prior.scale)) <= penalised.DENSE:
            self._solver = penalised.Factored(sensitivity, prior, weight)
        else:
            self._solver = penalised.Randomised(sensitivity, prior, weight, effort)
        self.deviation = np.abs(chart.change(np.sqrt(self._solver.variance)))
        self.note = self._solver.note

    @cached_property
    def resolution(self) -> Float[np.ndarray, " parameter"]:
        """The diagonal of the resolution matrix. It is 1 where the picks alone fix a value."""
        return self._gridded.free * self._solver.resolution()[self._gridded.slot]

    @property
    def velocity_std(self) -> Float[np.ndarray, "..."]:
        """The standard deviation of velocity on the grid of velocity.nc, in the model's unit."""
        return self.on_grid["velocity_std"].data

    def samples(self, count: int, seed: int = 0) -> list[Any]:
        """Draw random models from the posterior.

        Args:
            count: The number of models.
            seed: The seed of the random numbers.

        Returns:
            Models of the same kind and on the same mesh as the result's.
        """
        gridded = self._gridded
        offsets = self._offsets(count, np.random.default_rng(seed))
        return [model_at(gridded.inversion, gridded.fitted + offset) for offset in offsets]

    @cached_property
    def on_grid(self) -> Table:
        """The standard deviations of velocity and of depth, as velocity.nc holds them."""
        gridded, note = self._gridded, self.note
        if gridded.nodes is not None:
            found = gridded.interpolated(self.deviation)
        elif isinstance(self._solver, penalised.Randomised):
            found = gridded.deviations(map(gridded.change, self._solver.samples))
        else:
            count = int(np.clip(_GRID_WORK // gridded.velocity.size // BLOCK, 2, 8)) * BLOCK
            offsets = self._offsets(count, np.random.default_rng(0))
            found = gridded.deviations(map(gridded.change, offsets))
            note = note or f"estimated from {count} samples"
        text = "posterior standard deviation of {}" + (f": {note}" if note else "")
        return gridded.as_table(found, "{}_std", text)

    def variables(self) -> Iterator[Variable]:
        """List what appraisal.nc holds of the posterior.

        Returns:
            The name, dimensions, values and description of each variable.
        """
        gridded = self._gridded
        for name, (dims, data, text) in self.on_grid.items():
            yield f"posterior_{name}", dims, data, text
        yield "posterior_deviation", "parameter", self.deviation, "of each parameter"
        yield "posterior_resolution", "parameter", self.resolution, "of each parameter"
        if gridded.nodes is not None:
            change = np.clip(self.resolution, 0, 1) * gridded.at_node * gridded.parameters
            field = np.abs(gridded.derivative(change)["velocity"] / gridded.velocity)
            yield "posterior_velocity_resolution", gridded.dims, field, "diagonal of the resolution"

    def _offsets(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        for done in range(0, count, BLOCK):
            yield from self._solver.draw(min(BLOCK, count - done), rng)


def posterior(result: BaseResult, *, effort: int | None = None) -> Posterior:
    """Compute the Gaussian posterior, linearised about a result's model.

    It uses the prior and the noise level of the last stage.

    Args:
        result: A result of `invert`.
        effort: A limit on the work for a large survey, whose `note` says that the answer is not
            exact. Under a covariance prior it is the largest number of combinations of picks, 512
            by default. Under a penalty it is the number of samples, 24 to 256 by default.

    Returns:
        The standard deviations and the resolution, and a means of drawing samples.

    Raises:
        InputError: If `effort` is below 1, or the result has no `inversion`.

    Examples:
        >>> sources = [(x, 0) for x in range(2, 120, 20) for _ in range(24)]  # 6 shots
        >>> receivers = [(x, 0) for x in range(0, 120, 5)] * 6  # 24 geophones
        >>> picks = jt.Picks(sources, receivers)
        >>> times = np.arcsinh(picks.distance / 20) / 25  # exact for v = 500 + 50 z, in m/s
        >>> result = jt.invert(picks.changed(time=times, error=0.001))
        >>> posterior = jt.appraisal.posterior(result)
        >>> posterior.deviation.shape == result.model.parameters.shape
        True
        >>> bool(1 < posterior.resolution.sum() < len(picks))  # the number of resolved parameters
        True
    """
    if effort is not None and effort < 1:
        raise InputError(f"The effort is {effort}. Give a positive whole number.")
    return Posterior(OnGrid(result), effort)
