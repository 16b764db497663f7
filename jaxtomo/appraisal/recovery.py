"""How much of a known change in velocity the survey would find."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxtomo.appraisal.on_grid import OnGrid, Points
from jaxtomo.appraisal.refit import Unknowns, begin, descend, observing
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.gauss_newton import Iterate, Objective, solve_step
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Variable
from jaxtomo.protocol.method import Pattern
from jaxtomo.runtime.sharding import replicate

_CANDIDATES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """A test, on the grid of velocity.nc.

    Attributes:
        given, found: The relative change of velocity that was put in, and that which came out.
        correlation: Between the two, where rays pass: 1 is perfect.
        size: Of a checker, or of the spike, along `(x, [y], z)`.
    """

    kind: Literal["checkerboard", "point_spread"]
    given: Float[np.ndarray, "..."]
    found: Float[np.ndarray, "..."]
    correlation: float
    size: tuple[float, ...]

    def variables(self) -> Iterator[Variable]:
        """What appraisal.nc holds of it."""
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
    """Trace the picks through the result's model with checkers added, and invert them again.

    Args:
        size: Of a checker along `(x, [y], z)`. By default 8 fit across the sampled ground, or 5 in
            3-D, or fewer if the model cannot hold so many; and 3 down. They hang from the surface.
        amplitude: The largest relative change of velocity.
        noise: Whether to add noise as large as that of the picks.
    """
    if not 0 < amplitude < 1:
        raise InputError(
            f"The amplitude is {amplitude}. Give a share of the velocity, such as 0.1."
        )
    chart = OnGrid(result)
    low, high = np.percentile(chart.hung(chart.points[chart.sampled]), [0.5, 99.5], axis=0)

    def checkers(sides: np.ndarray) -> Pattern:
        return lambda at: amplitude * np.sin(np.pi * (chart.hung(at) - low) / sides).prod(axis=1)

    if size is None:
        sides = _default_sides(chart, high - low, checkers)
    elif not np.all((sides := _along_axes(chart, size, "size of a checker")) > 0):
        raise InputError("The size of a checker must be positive.")
    inversion, truth = chart.inversion, chart.perturbed(chart.fitted, checkers(sides))
    data = np.asarray(inversion.problem.linearise(truth).predicted, float)
    test = observing(inversion, data, np.random.default_rng(seed) if noise else None)
    point = begin(test, chart.fitted)
    # The model is the centre even of a penalty on its own roughness, so only checkers come out.
    nothing = replicate(np.zeros(len(truth)))
    at = point.at._replace(offset=nothing, dual=nothing, weight=test.objective.weight)
    end = np.asarray(descend(test, point._replace(at=at), 12).at.unknowns, float)

    given, found = (_relative(chart, unknowns - chart.fitted) for unknowns in (truth, end))
    return _compare("checkerboard", chart, given, found, sides)


def _default_sides(
    chart: OnGrid, extent: Float[np.ndarray, " axis"], checkers: Callable[[np.ndarray], Pattern]
) -> Float[np.ndarray, " axis"]:
    cell = [np.ptp(chart.grid[axis].data[:2]) for axis in chart.dims[::-1]]
    sides = extent
    for across in (8, 4, 2, 1) if len(extent) == 2 else (5, 3, 2, 1):
        lengths = np.maximum(extent / [*[across] * (len(extent) - 1), 3], cell)
        sides = np.array([float(f"{length:.2g}") for length in lengths])
        change = chart.perturbed(chart.fitted, checkers(sides)) - chart.fitted
        held = _relative(chart, change)[chart.sampled]
        free = held != 0
        if _correlation(held[free], checkers(sides)(chart.points[chart.sampled][free])) > 0.8:
            break
    return sides


def point_spread(result: BaseResult, point: Sequence[float]) -> Recovery:
    """How the inversion smears a small spike of velocity at `point`, which is `(x, [y], z)`.

    The spike is as narrow as the model allows, and its height is 1. At a node, what is `found` is a
    column of the resolution matrix.
    """
    chart = OnGrid(result)
    centre = _along_axes(chart, point, "point")
    axes = [chart.grid[axis].data for axis in chart.dims[::-1]]
    nearest = tuple(np.abs(a - c).argmin() for a, c in zip(axes, centre, strict=True))[::-1]
    cell = np.array([np.ptp(axis[:2]) for axis in axes])
    if np.any(np.abs(chart.points[nearest] - centre) > cell) or np.isnan(chart.velocity[nearest]):
        spans = ", ".join(f"{a[0]:.6g} to {a[-1]:.6g}" for a in axes)
        raise InputError(
            f"The point {tuple(centre.tolist())} is outside the model, which spans {spans}. Its "
            "last value is z, positive down, so an elevation needs a minus sign."
        )

    # The nearest node may be one of another layer, so several are tried.
    trials = [chart.perturbed(chart.fitted, one) for one in _spikes(chart, centre, cell)]
    effects = [_relative(chart, trial - chart.fitted) for trial in trials]
    best = np.argmax([effect[nearest] for effect in effects])
    change, given = trials[best] - chart.fitted, effects[best]
    if not given[nearest] > 0:
        raise InputError(f"The velocity at {tuple(centre.tolist())} is fixed. Give another point.")
    inversion, change = chart.inversion, change / np.nanmax(given)
    sensitivity = Sensitivity.of(result)
    response = _respond(inversion.problem, inversion.objective, sensitivity, replicate(change))
    given, found = given / np.nanmax(given), _relative(chart, np.asarray(response, float))
    size = np.ptp(chart.points[given >= 0.5], axis=0) + cell
    return _compare("point_spread", chart, given, found, size)


def _spikes(chart: OnGrid, centre: np.ndarray, cell: np.ndarray) -> list[Pattern]:
    def distance(points: Points) -> np.ndarray:
        return np.linalg.norm((points - centre) / cell, axis=1)

    if chart.nodes is None:
        return [lambda points: 1e-3 * np.exp(-((distance(points) / 2) ** 2) / 2)]
    near = np.argsort(distance(chart.nodes))[:_CANDIDATES]
    return [lambda nodes, node=node: 1e-3 * (np.arange(len(nodes)) == node) for node in near]


@jax.jit
def _respond(
    problem: Problem, objective: Objective, sensitivity: Sensitivity, change: Vector
) -> Vector:
    """The driver's own step, undamped, on the linear data of `change`."""
    jacobian, weight = sensitivity.jacobian, sensitivity.weight
    error = jnp.where(weight > 0, weight, 1) ** -0.5
    problem = replace(problem, observed=jacobian.mv(change), error=error, used=weight > 0)
    objective = replace(objective, noise=1.0, threshold=np.inf)
    at = Iterate(0 * change, 0 * change, 0 * change, jnp.zeros(()), jnp.asarray(objective.weight))
    return solve_step(problem, objective, at, Linearisation(0 * weight, jacobian), 1e-6)[0].step


def _relative(chart: OnGrid, offset: Unknowns) -> Float[np.ndarray, "..."]:
    """To first order, in which the jump across an interface that has moved drowns nothing."""
    change = chart.derivative(chart.change(offset))["velocity"] / chart.velocity
    return np.where(np.isfinite(chart.velocity), np.nan_to_num(change), np.nan)


def _along_axes(chart: OnGrid, values: Sequence[float], what: str) -> Float[np.ndarray, " axis"]:
    array = np.array(values, float)
    if array.shape != (len(chart.dims),) or not np.isfinite(array).all():
        axes = ",".join(chart.dims[::-1]).upper()
        raise InputError(f"The {what} needs {len(chart.dims)} numbers in this model: {axes}.")
    return array


def _compare(
    kind: Literal["checkerboard", "point_spread"],
    chart: OnGrid,
    given: np.ndarray,
    found: np.ndarray,
    size: Float[np.ndarray, " axis"],
) -> Recovery:
    correlation = _correlation(given[chart.sampled], found[chart.sampled])
    return Recovery(kind, given, found, correlation, tuple(size.tolist()))


def _correlation(a: Float[np.ndarray, " point"], b: Float[np.ndarray, " point"]) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or np.inf))
