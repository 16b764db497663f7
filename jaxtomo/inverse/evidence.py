"""Letting the picks choose the prior and the noise level, by the linearised marginal likelihood.

A method supplies a `Likelihood`, since each factorises its own matrices in its own way. The search
is the same for all: bounded Newton steps on the logarithms of the hyperparameters. This is host
code, which runs once for each stage.
"""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.inverse.problem import Linearisation, Problem

Values = Float[np.ndarray, " hyperparameter"]
SAMPLE = 1280
"""Random fields are chosen on at most this many picks."""
_DIFFERENCE = 0.05
"""The step in each logarithm for finite differences."""


class Hyperparameters(NamedTuple):
    """Positive numbers that describe a prior. The last is the noise level.

    Attributes:
        start: Where the search starts. Of several rows, the likeliest is taken.
        free: Which are to be chosen. The others keep their values in `start`.
        usual, spread: Before the picks are seen, each is log-normal about `usual`, and `spread` is
            the standard deviation of its logarithm.
        least, most: Bounds on each.
    """

    start: Float[np.ndarray, "*row hyperparameter"]
    free: Bool[np.ndarray, " hyperparameter"]
    usual: Values
    spread: Values | float
    least: Values
    most: Values | float = np.inf


class Likelihood(ABC):
    """The hook by which a method takes part in the search."""

    steps, tolerance = 16, 0.05
    """The search ends after this many steps, or once one promises to gain less than `tolerance`."""

    @abstractmethod
    def cost(self, values: Values) -> float:
        """Return minus the log likelihood, up to a constant; `inf` if it cannot be computed."""

    def derivatives(self, values: Values, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of `cost` by the free logarithms, and a positive form of its Hessian.

        The last call of `cost` was at these `values`. The default uses finite differences.
        """
        factors, here = np.exp(_DIFFERENCE * np.eye(len(values))[free]), self.cost(values)
        up, down = (np.array([self.cost(values * f**n) for f in factors]) - here for n in (1, -1))
        second = np.diag(up + down)
        for i, j in combinations(range(len(factors)), 2):
            both = self.cost(values * factors[i] * factors[j]) - here
            second[i, j] = second[j, i] = both - up[i] - up[j]
        if not np.isfinite(second).all():
            return np.zeros(len(up)), np.eye(len(up))
        sizes, axes = np.linalg.eigh(second / _DIFFERENCE**2)
        return (up - down) / (2 * _DIFFERENCE), axes * np.abs(sizes) @ axes.T


def maximise(likelihood: Likelihood, wanted: Hyperparameters) -> Values:
    """Return the likeliest hyperparameters."""
    free, starts = wanted.free, np.atleast_2d(wanted.start)
    usual, spread, least, most = (np.broadcast_to(one, free.shape)[free] for one in wanted[2:])
    centre, precision = np.log(usual), spread**-2.0
    lower, upper = np.log(np.maximum(least, 1e-300)), np.log(most)

    def filled(chosen: np.ndarray) -> Values:
        values = starts[0].astype(float)
        values[free] = chosen
        return values

    def cost(logs: np.ndarray) -> float:
        return likelihood.cost(filled(np.exp(logs))) + np.sum(precision * (logs - centre) ** 2) / 2

    tried = np.log(starts[:, free])
    logs: Values = min(tried, key=cost) if len(tried) > 1 else tried[0]
    step: Values = np.zeros(len(logs))
    best, radius = (np.inf, logs), 1.0
    for _ in range(likelihood.steps if free.any() else 0):
        if (found := cost(logs)) < best[0]:
            best = found, logs
            slope, information = likelihood.derivatives(filled(np.exp(logs)), free)
            slope = slope + precision * (logs - centre)
            step = _newton_step(information, slope, precision, radius, (lower - logs, upper - logs))
            logs = logs + step
            if -slope @ step < likelihood.tolerance:
                break
        elif np.isinf(best[0]) and free[-1]:
            logs[-1] += np.log(10)  # The errors are so small that rounding outweighs the prior.
        else:
            step, radius = step / 3, radius / 2
            logs = best[1] + step
    # Rounding keeps the order of a sum, which differs with the devices, from reaching the model.
    chosen = np.exp(centre + np.round((logs - centre) * 64) / 64)
    return filled(np.where(chosen < 1.01 * least, least, np.minimum(chosen, most)))


def _newton_step(
    information: np.ndarray, slope: np.ndarray, precision: np.ndarray, radius: float, bounds: tuple
) -> np.ndarray:
    """Damp the step until no logarithm changes by over `radius`, and keep it within `bounds`."""
    step, inside = np.zeros(len(slope)), np.ones(len(slope), bool)
    while True:
        matrix, damping = information[np.ix_(inside, inside)], np.diag(precision[inside])
        right_side = -(slope + information @ np.where(inside, 0, step))[inside]
        while (
            np.abs(moves := np.linalg.solve(matrix + damping, right_side)).max(initial=0) > radius
        ):
            damping = 1.5 * damping
        step[inside] = moves
        if not (beyond := (step < bounds[0]) | (step > bounds[1])).any():
            return step
        step, inside = np.clip(step, *bounds), inside & ~beyond


class Sample(NamedTuple):
    """Some modelled data, on which a likelihood is computed."""

    rows: Int[np.ndarray, " row"]
    residual: Float[np.ndarray, " row"]
    error: Float[np.ndarray, " row"]

    @classmethod
    def of(
        cls,
        problem: Problem,
        here: Linearisation,
        most: int,
        threshold: float,
        noise: float,
        level: float = 1.0,
    ) -> "Sample":
        """Draw at most `most` data. `threshold` is the robust norm's; `noise` is its floor.

        The errors, once multiplied by the noise `level`, are the true ones at that level.
        """
        rows, residual = problem.residuals(here)
        drawn = np.sort(np.random.default_rng(0).permutation(len(rows))[:most])
        rows, residual = rows[drawn], residual[drawn]
        error = np.asarray(problem.error)[rows]
        if problem.picked is not None:
            error = problem.true_error(level)[rows] / level
        size = np.abs(residual) / error
        # A blunder would pass for noise even with the weight that the robust norm leaves it, so it
        # gets still less. The median sets the scale, as blunders may have raised the noise level.
        usual = max(noise, 1.48 * np.median(size))
        return cls(rows, residual, error * np.maximum(1, size / (threshold * usual)) ** 2)
