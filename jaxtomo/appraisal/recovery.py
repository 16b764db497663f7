"""Checkerboard and point-spread tests: how much of a known change the survey would recover."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxtomo.appraisal.on_grid import OnGrid, Points
from jaxtomo.appraisal.refit import Unknowns, run_search, start_search, with_data
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.gauss_newton import Iterate, Objective, solve_step
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Variable
from jaxtomo.protocol.method import Pattern
from jaxtomo.runtime.sharding import replicate

_CANDIDATES = 12
"""The number of nearest nodes that are tried as the spike of a point-spread test."""


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """The outcome of `checkerboard` or `point_spread`, on the grid of velocity.nc.

    The arrays have the axes `(z, [y], x)`, and are NaN outside the model.

    Attributes:
        kind: The name of the test.
        given: The relative change of velocity that was put in. Positive is faster.
        found: The relative change of velocity that was recovered.
        correlation: The correlation between the two where rays pass; 1 is perfect.
        size: The size of a checker, or of the spike at half its height, along `(x, [y], z)`.
    """

    kind: Literal["checkerboard", "point_spread"]
    given: Float[np.ndarray, "..."]
    found: Float[np.ndarray, "..."]
    correlation: float
    size: tuple[float, ...]

    def variables(self) -> Iterator[Variable]:
        """List what appraisal.nc holds of the test.

        Returns:
            The name, dimensions, values and description of each variable.
        """
        dims, kind = ("z", "y", "x") if self.given.ndim == 3 else ("z", "x"), self.kind
        yield f"{kind}_given", dims, self.given, "relative change of velocity that was put in"
        yield f"{kind}_found", dims, self.found, "relative change of velocity that came out"
        yield f"{kind}_correlation", (), self.correlation, "between the two, where rays pass"
        yield f"{kind}_size", "axis", self.size, "along x, [y], z"


def checkerboard(
    result: BaseResult,
    size: Sequence[float] | None = None,
    *,
    amplitude: float = 0.1,
    noise: bool = True,
    seed: int = 0,
) -> Recovery:
    """Add checkers to the result's model, compute the picks' times, and invert those.

    The rows of checkers follow the surface. In the log of one borehole they are level beds.

    Args:
        result: A result of `invert`.
        size: The size of a checker along `(x, [y], z)`, in the picks' unit of length. By default 3
            fit down the sampled ground, and 8 across it, or 5 in 3-D. Fewer fit across if the model
            cannot represent so many.
        amplitude: The largest relative change of velocity, between 0 and 1.
        noise: Whether to add noise as large as that of the picks.
        seed: The seed of that noise.

    Returns:
        The checkers that were put in, and those that were recovered.

    Raises:
        InputError: If the size or the amplitude is out of range, or the result has no `inversion`.
    """
    if not 0 < amplitude < 1:
        raise InputError(
            f"The amplitude is {amplitude}. Give a share of the velocity, such as 0.1."
        )
    gridded = OnGrid(result)
    flattened = gridded.below_surface
    low, high = np.percentile(flattened(gridded.points[gridded.sampled]), [0.5, 99.5], axis=0)

    axes = slice(-1 if result.settings.geometry == "downhole" else 0, None)

    def checkers(sides: np.ndarray) -> Pattern:
        return lambda at: (
            amplitude * np.sin(np.pi * (flattened(at) - low) / sides)[:, axes].prod(axis=1)
        )

    if size is None:
        sides = _default_sides(gridded, high - low, checkers)
    elif not np.all((sides := _along_axes(gridded, size, "size of a checker")) > 0):
        raise InputError("The size of a checker must be positive.")
    inversion, truth = gridded.inversion, gridded.perturbed(gridded.fitted, checkers(sides))
    data = np.asarray(inversion.problem.linearise(truth).predicted, float)
    test = with_data(inversion, data, np.random.default_rng(seed) if noise else None)
    point = start_search(test, gridded.fitted)
    # Centre even a roughness penalty on the fitted model, so that only the checkers come out.
    zeros = replicate(np.zeros(len(truth)))
    at = point.at._replace(offset=zeros, dual=zeros, weight=test.objective.weight)
    end = np.asarray(run_search(test, point._replace(at=at), 12).at.unknowns, float)

    given, found = (_relative(gridded, unknowns - gridded.fitted) for unknowns in (truth, end))
    correlation = _correlation(given[gridded.sampled], found[gridded.sampled])
    return Recovery("checkerboard", given, found, correlation, tuple(sides.tolist()))


def _default_sides(
    gridded: OnGrid, extent: Float[np.ndarray, " axis"], checkers: Callable[[np.ndarray], Pattern]
) -> Float[np.ndarray, " axis"]:
    """Return the smallest of a few sizes of checker that the model's parameters can represent."""
    sides = extent
    for across in (8, 4, 2, 1) if len(extent) == 2 else (5, 3, 2, 1):
        lengths = np.maximum(extent / [*[across] * (len(extent) - 1), 3], gridded.cell)
        sides = np.array([float(f"{length:.2g}") for length in lengths])
        change = gridded.perturbed(gridded.fitted, checkers(sides)) - gridded.fitted
        made = _relative(gridded, change)[gridded.sampled]
        free = made != 0
        if _correlation(made[free], checkers(sides)(gridded.points[gridded.sampled][free])) > 0.8:
            break
    return sides


def point_spread(result: BaseResult, point: Sequence[float]) -> Recovery:
    """Compute how the inversion smears a small spike of velocity.

    The spike is as narrow as the model allows, and is scaled to a height of 1. If it is at a node,
    `Recovery.found` is a column of the resolution matrix.

    Args:
        result: A result of `invert`.
        point: The position `(x, [y], z)` of the spike. z is depth, positive down.

    Returns:
        The spike, and its image after a linearised inversion.

    Raises:
        InputError: If the point is outside the model, the velocity there is fixed, or the result
            has no `inversion`.
    """
    gridded = OnGrid(result)
    centre = _along_axes(gridded, point, "point")
    axes, cell = gridded.axes, gridded.cell
    nearest = tuple(np.abs(a - c).argmin() for a, c in zip(axes, centre, strict=True))[::-1]
    off_grid = np.any(np.abs(gridded.points[nearest] - centre) > cell)
    if off_grid or np.isnan(gridded.velocity[nearest]):
        spans = ", ".join(f"{a[0]:.6g} to {a[-1]:.6g}" for a in axes)
        raise InputError(
            f"The point {tuple(centre.tolist())} is outside the model, which spans {spans}. Its "
            "last value is z, positive down, so an elevation needs a minus sign."
        )

    # The nearest node may belong to another layer, so several are tried.
    trials = [gridded.perturbed(gridded.fitted, one) for one in _spikes(gridded, centre)]
    effects = [_relative(gridded, trial - gridded.fitted) for trial in trials]
    best = np.argmax([effect[nearest] for effect in effects])
    change, given = trials[best] - gridded.fitted, effects[best]
    if not given[nearest] > 0:
        raise InputError(f"The velocity at {tuple(centre.tolist())} is fixed. Give another point.")
    inversion, change = gridded.inversion, change / np.nanmax(given)
    sensitivity = Sensitivity.of(result)
    response = _respond(inversion.problem, inversion.objective, sensitivity, replicate(change))
    given, found = given / np.nanmax(given), _relative(gridded, np.asarray(response, float))
    size = np.ptp(gridded.points[given >= 0.5], axis=0) + cell
    correlation = _correlation(given[gridded.sampled], found[gridded.sampled])
    return Recovery("point_spread", given, found, correlation, tuple(size.tolist()))


def _spikes(gridded: OnGrid, centre: np.ndarray) -> list[Pattern]:
    """Return candidate spikes near `centre`: single nodes, or a Gaussian if there are no nodes."""

    def distance(points: Points) -> np.ndarray:
        return np.linalg.norm((points - centre) / gridded.cell, axis=1)

    if gridded.nodes is None:
        return [lambda points: 1e-3 * np.exp(-((distance(points) / 2) ** 2) / 2)]
    near = np.argsort(distance(gridded.nodes))[:_CANDIDATES]
    return [lambda nodes, node=node: 1e-3 * (np.arange(len(nodes)) == node) for node in near]


@jax.jit
def _respond(
    problem: Problem, objective: Objective, sensitivity: Sensitivity, change: Vector
) -> Vector:
    """Take one undamped Gauss-Newton step on the linearised data of `change`."""
    jacobian, weight = sensitivity.jacobian, sensitivity.weight
    error = jnp.where(weight > 0, weight, 1) ** -0.5
    problem = replace(problem, observed=jacobian.mv(change), error=error, used=weight > 0)
    objective = replace(objective, noise=1.0, threshold=np.inf)
    at = Iterate(0 * change, 0 * change, 0 * change, jnp.zeros(()), jnp.asarray(objective.weight))
    return solve_step(problem, objective, at, Linearisation(0 * weight, jacobian), 1e-6)[0].step


def _relative(gridded: OnGrid, offset: Unknowns) -> Float[np.ndarray, "..."]:
    """Return the relative change of the gridded velocity for an `offset` of the unknowns.

    It is taken to first order, so that the jump across a moved interface does not swamp the rest.
    """
    change = gridded.derivative(gridded.change(offset))["velocity"] / gridded.velocity
    return np.where(np.isfinite(gridded.velocity), np.nan_to_num(change), np.nan)


def _along_axes(gridded: OnGrid, values: Sequence[float], what: str) -> Float[np.ndarray, " axis"]:
    """Return `values` as an array, or raise unless there is one finite number for each axis."""
    array = np.array(values, float)
    if array.shape != (len(gridded.dims),) or not np.isfinite(array).all():
        axes = ",".join(gridded.dims[::-1]).upper()
        raise InputError(f"The {what} needs {len(gridded.dims)} numbers in this model: {axes}.")
    return array


def _correlation(a: Float[np.ndarray, " point"], b: Float[np.ndarray, " point"]) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or np.inf))
