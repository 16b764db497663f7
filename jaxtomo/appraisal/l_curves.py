"""The L-curve, which shows the trade-off between fit and smoothness."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtomo.appraisal.refit import inversion_of, misfits, model_at, run_search, start_search
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Variable
from jaxtomo.runtime.sharding import replicate


@dataclass(frozen=True, eq=False, repr=False)
class LCurve:
    """A series of inversions, from the smoothest to the roughest. Make one with `l_curve`.

    Attributes:
        weight: Each inversion's factor on the precision of the result's prior, or on its penalty.
        chi2: The mean square of each inversion's residuals divided by the stated errors.
        roughness: Each model's squared distance from the prior mean, in the prior's norm.
        models: The model of each inversion.
    """

    weight: Float[np.ndarray, " point"]
    chi2: Float[np.ndarray, " point"]
    roughness: Float[np.ndarray, " point"]
    models: tuple[Any, ...]

    @property
    def corner(self) -> float:
        """The weight at which log roughness against log chi2 bends most; NaN if it never does."""
        points = np.log(np.maximum(np.c_[self.chi2, self.roughness], 1e-300))
        before, after = np.diff(points, axis=0)[:-1], np.diff(points, axis=0)[1:]
        turn = before[:, 1] * after[:, 0] - before[:, 0] * after[:, 1]
        sides = np.linalg.norm([before, after, before + after], axis=2)
        # Points that almost coincide, as where a search has stalled, make no corner.
        apart = sides.min(axis=0, initial=np.inf) > 0.02 * sides.max(initial=0)
        curvature = np.where(apart, turn / np.where(apart, sides.prod(axis=0), 1), 0)
        return float(self.weight[1 + curvature.argmax()]) if np.any(curvature > 0) else np.nan

    def variables(self) -> Iterator[Variable]:
        """List what appraisal.nc holds of the curve.

        Returns:
            The name, dimensions, values and description of each variable.
        """
        along = "l_curve_weight"
        yield along, along, self.weight, "factor on the prior's precision"
        yield "l_curve_chi2", along, self.chi2, "mean squared residual over the stated error"
        yield "l_curve_roughness", along, self.roughness, "squared distance from the prior mean"
        yield "l_curve_corner", (), self.corner, "weight at which the curve bends most"


def l_curve(
    result: BaseResult,
    weights: Sequence[float] | None = None,
    *,
    iterations: int = 10,
    progress: Callable[[float, float], None] | None = None,
) -> LCurve:
    """Repeat the last stage with more and with less weight on its prior or its penalty.

    Each inversion starts where the next smoother one ended.

    Args:
        result: A result of `invert`.
        weights: Factors on the result's own weight. By default there are nine, from 1,000 to 0.1.
        iterations: The largest number of steps at each weight. The first may take twice as many.
        progress: A function that is called with each weight and its chi2.

    Returns:
        The fit, the roughness and the model at each weight, from the largest weight down.

    Raises:
        InputError: If a weight is not positive, or the result has no `inversion`.
    """
    given = np.logspace(3, -1, 9) if weights is None else np.array(weights, float)
    factors = np.unique(given)[::-1]
    if not len(factors) or not np.all(np.isfinite(factors) & (factors > 0)):
        raise InputError("The weights of an L-curve must be positive numbers.")
    original, point, rows, models = inversion_of(result), None, [], []
    for factor in factors:
        weight = replicate(np.float64(float(original.objective.weight) * factor))
        inversion = replace(original, objective=replace(original.objective, weight=weight))
        if point is None:
            start = start_search(inversion, np.asarray(inversion.mean))
            point = run_search(inversion, start, 2 * iterations)
        else:
            # A search ends on failed steps, whose damping would stall the next.
            damping = replicate(np.float64(min(float(point.at.damping), 10)))
            at = point.at._replace(weight=weight, damping=damping)
            point = run_search(inversion, point._replace(at=at), iterations)
        chi2 = float(np.mean(misfits(inversion.problem, point.here) ** 2))
        rows.append((chi2, np.asarray(point.at.offset, float) @ np.asarray(point.at.dual, float)))
        models.append(model_at(original, point.at.unknowns))
        if progress is not None:
            progress(float(factor), chi2)
    chi2s, roughness = np.transpose(rows)
    return LCurve(factors, chi2s, roughness, tuple(models))
