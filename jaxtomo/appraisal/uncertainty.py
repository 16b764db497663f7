"""The posterior distribution, linearised about the fitted model."""

import logging
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtomo.appraisal import penalised
from jaxtomo.appraisal.covariance import BLOCK, Covariance
from jaxtomo.appraisal.low_rank import LowRank
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.appraisal.ratios import (
    change_deviation,
    from_baseline,
    poisson_deviation,
    ratio_deviations,
)
from jaxtomo.appraisal.refit import inversion_of, model_at
from jaxtomo.appraisal.sampled import sampling
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.appraisal.spread import interface_variance, mixed_depth_deviation, mixed_variance
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Values, Variable
from jaxtomo.methods import sample_grid

_GRID_WORK = 2**23
"""Without velocity nodes, samples are drawn until about this many grid values are computed."""
_WIDENING = 1.35
"""The factor on a prior deviation that the picks chose. Rays bend round small slow bodies, so the
linearised evidence takes the ground for smoother than it is. The value is from synthetic grounds,
as in experiments/appraisal_calibration.py."""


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
        sensitivity, self._effort = Sensitivity.of(chart.result), effort
        self._widening = _widening(chart.result)
        if not isinstance(prior, Penalty):
            self._solver = LowRank(
                sensitivity, Covariance(prior, weight / self._widening**2), effort
            )
        elif np.count_nonzero(np.asarray(prior.scale)) <= penalised.DENSE:
            self._solver = penalised.Factored(sensitivity, prior, weight)
        else:
            self._solver = penalised.Randomised(sensitivity, prior, weight, effort)
        self.deviation = chart.deviation(self._solver.variance)
        self.note = self._solver.note

    @cached_property
    def resolution(self) -> Float[np.ndarray, " parameter"]:
        """The diagonal of the resolution matrix. It is 1 where the picks alone fix a value."""
        gridded, solver = self._gridded, self._solver
        if self._widening != 1:  # The resolution is that of the prior which made the model.
            objective: Any = gridded.inversion.objective
            prior = Covariance(objective.prior, float(objective.weight))
            solver = LowRank(Sensitivity.of(gridded.result), prior, self._effort)
        return gridded.free * solver.resolution()[gridded.slot]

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
        """The standard deviations of velocity and of depth, and `sampled`, as in velocity.nc.

        Beside the linearised posterior, the deviation of velocity counts the doubt in the depths
        of the interfaces, the ground that is not sampled, and any other probable structure.
        """
        gridded, (found, note) = self._gridded, self._linearised()
        grid, linear, prior = gridded.grid, found["velocity"], None
        if gridded.nodes is not None and isinstance(self._solver, LowRank):
            variance = self._solver.prior_variance
            if variance is not None:
                prior = gridded.interpolated(gridded.deviation(variance) * gridded.at_node)[
                    "velocity"
                ]
        sampled, unseen = sampling(gridded.result, grid, linear, prior)
        if gridded.nodes is not None and isinstance(self._solver, LowRank):
            found |= ratio_deviations(gridded, self._solver, self.deviation)
        text = "posterior standard deviation of {}" + (f": {note}" if note else "")
        if (baseline := gridded.result._baseline) is None:
            self._add_doubts(found, unseen)
        else:
            # The change is known far better than the velocity, which keeps the baseline's doubt.
            for name, own in found.items():
                if (theirs := from_baseline(baseline, f"{name}_std", own)) is not None:
                    found[name] = np.hypot(own, theirs)
            found["relative_difference"] = change_deviation(gridded, linear, unseen)
            if (theirs := from_baseline(baseline, "sampled", sampled)) is not None:
                sampled = sampled & (theirs > 0)
        if "vp_vs" in found:
            found["poisson_ratio"] = poisson_deviation(grid["vp_vs"].data, found["vp_vs"])
        mask = Values(gridded.dims, sampled.astype(np.int8), "1 where the picks constrain velocity")
        return gridded.as_table(found, "{}_std", text) | {"sampled": mask}

    def _add_doubts(self, found: dict[str, np.ndarray], unseen: np.ndarray) -> None:
        """Widen the deviations for the interfaces, the `unseen` ground and other structures."""
        gridded, grid = self._gridded, self._gridded.grid
        names = [name for name in found if not name.endswith("_depth")]
        for name in names:
            added = unseen**2 * name.startswith("velocity")
            if "interface_depth" in found and gridded.nodes is not None:
                added = added + interface_variance(grid, found["interface_depth"], name)
            # A fixed value keeps its deviation of zero.
            own = found[name]
            found[name] = np.hypot(own, (own > 0) * np.sqrt(added) * grid[name].data)
        structures = gridded.result.structures
        if others := [(s.probability, dict(s.result._appraised)) for s in structures if s.result]:
            grid = grid | gridded.as_table(found, "{}_std", "")
            for name in names:
                found[name] = np.sqrt(mixed_variance(grid, others, name)) * grid[name].data
            found["interface_depth"] = mixed_depth_deviation(grid, others)

    def _linearised(self) -> tuple[dict[str, np.ndarray], str]:
        """Return the linearised deviations on the grid, and a note on how they may be off."""
        gridded, note = self._gridded, self.note
        if gridded.nodes is not None:
            return gridded.interpolated(self.deviation), note
        if isinstance(self._solver, penalised.Randomised):
            return gridded.deviations(map(gridded.change, self._solver.samples)), note
        count = int(np.clip(_GRID_WORK // gridded.velocity.size // BLOCK, 2, 8)) * BLOCK
        offsets = self._offsets(count, np.random.default_rng(0))
        found = gridded.deviations(map(gridded.change, offsets))
        return found, note or f"estimated from {count} samples"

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

    It uses the prior and the noise level of the last stage. A deviation that the picks chose is
    widened by 35 %, since they underestimate it.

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


def _widening(result: BaseResult) -> float:
    """Return `_WIDENING` if the picks chose the prior, and it has no trends that add doubt."""
    settings, prior = result.settings, inversion_of(result).objective.prior
    sources = settings.prior, *(settings.stages or ())[-1:], *settings.layers
    given = any(source.deviation for source in sources)
    return 1.0 if given or isinstance(prior, Penalty) or prior.modes is not None else _WIDENING


def appraised_grid(result: BaseResult) -> Table:
    """Return the variables of velocity.nc, with the posterior's if it can be computed."""
    grid = sample_grid(result.model, result.coverage)
    try:
        return grid if result.inversion is None else grid | Posterior(OnGrid(result, grid)).on_grid
    except (MemoryError, np.linalg.LinAlgError) as error:
        logging.getLogger("jaxtomo").warning("The uncertainty is left out: %r", error)
        return grid
