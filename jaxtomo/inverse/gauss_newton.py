"""The Gauss-Newton loop that every method shares (Trinks et al. 2005, section 2.3).

First arrivals switch branches as the model changes, so a step that fails is not halved, but
solved for again with more damping in the prior's norm (Levenberg-Marquardt).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxtomo.inverse.controls import Damping, Stop, Stopping
from jaxtomo.inverse.linear.cg import Step, Vector
from jaxtomo.inverse.priors.base import Scalar
from jaxtomo.inverse.priors.prior import Prior
from jaxtomo.inverse.problem import Data, Linearisation, Near, Problem
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.lockstep import branch, together
from jaxtomo.runtime.primitives import choose
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

_MOST_PUSHES = 20
"""One push parts two interfaces. Several in contact pass it on."""

_MANY_DATA = 10_000
"""With more data than this, the last idle step is not taken if it promises next to nothing.

With fewer, its forward pass is cheap, and even its gain can decide between close structures.
"""


class Objective(eqx.Module):
    """Half of eq. 12: the misfit, and the distance from the prior mean."""

    prior: Any
    """A `Regulariser`."""
    noise: Scalar
    """The factor by which the true errors exceed the stated ones."""
    threshold: Scalar
    """Residuals beyond this many true errors count less and less; infinite for least squares."""
    weight: Scalar | float = 1.0
    """A factor on the prior's precision."""
    own_stopping: Stopping | None = eqx.field(static=True, default=None)
    damping: Damping = eqx.field(static=True, default=Damping())

    @property
    def stopping(self) -> Stopping:
        return self.own_stopping or self.prior.stopping

    def misfit(self, problem: Problem, predicted: Data) -> tuple[Data, Data, Data]:
        """Return the residual, weight and cost of each datum; all zero if it is not modelled."""
        counts = problem.used & jnp.isfinite(predicted)
        residual = jnp.where(counts, problem.observed - predicted, 0)
        error = problem.true_error(self.noise)
        size = (residual / error) ** 2
        # Quadratic up to the threshold and logarithmic beyond, so that a blunder loses its pull.
        limit = jnp.minimum(self.threshold**2, jnp.maximum(size, 1e-30))
        excess = jnp.maximum(size / limit, 1)
        return residual, counts / (excess * error**2), limit * (1 + jnp.log(excess)) / 2

    def cost(self, problem: Problem, at: "Iterate", predicted: Data) -> Scalar:
        """Return the value at a point, whose data are `predicted`."""
        return jnp.sum(self.misfit(problem, predicted)[2]) + at.weight * at.offset @ at.dual / 2

    def chi2(self, problem: Problem, predicted: Data) -> tuple[Scalar, Int[Array, ""]]:
        """Return the mean squared residual over the stated error, and the number of data in it."""
        count = jnp.sum(problem.used & jnp.isfinite(predicted))
        residual = self.misfit(problem, predicted)[0]
        return jnp.sum((residual / problem.error) ** 2) / count, count


class Iterate(NamedTuple):
    """A point of the search."""

    unknowns: Vector
    offset: Vector
    """The unknowns less the prior mean."""
    dual: Vector
    """The prior's precision times `offset`."""
    damping: Scalar
    weight: Scalar
    """The factor on the prior. It may start above that of the objective, and fall to it."""


class StepReport(NamedTuple):
    accepted: Bool[Array, ""]
    negligible: Bool[Array, ""]
    """Whether the step neither gained nor promised more than the noise in the cost."""
    left: Scalar
    """About the most that an undamped step would gain after this one."""


@program
def start_iterate(objective: Objective, unknowns: Vector, mean: Vector, damping: Scalar) -> Iterate:
    """Return the iterate at `unknowns` under a new prior.

    Any part of the offset that a bounded search cannot express through the covariance is added to
    the prior mean.
    """
    prior = objective.prior
    weight = jnp.asarray(objective.weight, float) * prior.first_weight()
    offset, dual = prior.expressed(unknowns - prior.centre(mean))
    return Iterate(unknowns, offset, dual, damping, weight)


def first_damping(objective: Objective, chi2: Any, count: Any, earlier: Any = None) -> Any:
    """Return the damping at the start of a stage.

    In the first stage it is as if the errors were as large as the residuals, and later stages keep
    what is left of that. Damping is a multiple of the prior, so beyond 150,000 picks it grows with
    their number.
    """
    growth = 1 + (count > 150_000) * (count - 150_000) / 50_000
    damping = growth * chi2 / objective.noise**2 if earlier is None else min(earlier, 30 * growth)
    return objective.prior.first_damping(damping)


def solve_step(
    problem: Problem, objective: Objective, at: Iterate, here: Linearisation, tolerance: float
) -> tuple[Step, Scalar]:
    """Solve eq. 23 with the prior's weight raised by the damping; also give the expected gain."""
    residual, weight, _ = objective.misfit(problem, here.predicted)
    return objective.prior.damped_step(here.jacobian, residual, weight, at, tolerance)


@program
def propose_step(
    problem: Problem, objective: Objective, at: Iterate, here: Linearisation
) -> tuple[Iterate, Scalar, Bool[Array, ""]]:
    """Return a trial point, its expected gain, and whether that is hardly worth a forward pass."""
    (step, dual, _), expected = solve_step(problem, objective, at, here, 0.01)
    trial = at._replace(unknowns=at.unknowns + step, offset=at.offset + step, dual=at.dual + dual)
    if hasattr(objective.prior, "pushed"):
        trial = _admitted(problem, objective.prior, trial)
    # Under a penalty the offset stays as it is. A search would otherwise stall at a bound.
    trial = trial._replace(unknowns=problem.admissible(trial.unknowns))
    least = objective.stopping.least_gain(objective.cost(problem, at, here.predicted))
    return trial, expected, (expected < least) & (problem.used.sum() > _MANY_DATA)


def _admitted(problem: Problem, prior: Any, at: Iterate) -> Iterate:
    """Move a point until its model is valid, in such a way that its prior's cost stays known."""

    def shift_of(at: Iterate) -> Vector:
        shift = problem.admissible(at.unknowns) - at.unknowns
        return jnp.where(jnp.abs(shift) > 1e-5 * prior.scale, shift, 0)

    def push(state: tuple[Iterate, Vector, Array]) -> tuple[Iterate, Vector, Array]:
        (unknowns, offset, dual, *rest), (move, own) = state[0], prior.pushed(state[1])
        at = Iterate(unknowns + move, offset + move, dual + own, *rest)
        return at, shift_of(at), state[2] + 1

    start = at, shift_of(at), jnp.array(0)
    return together(lambda state: state[1].any() & (state[2] < _MOST_PUSHES), push, start)[0]


@program
def assess_step(
    problem: Problem,
    objective: Objective,
    points: tuple[Iterate, Iterate],
    predictions: tuple[Data, Data],
    expected: Scalar,
) -> tuple[Iterate, StepReport]:
    """Accept or reject a trial point, and adjust the damping by how well its gain was predicted."""
    # Only data that both models reach are compared, so that losing a pick is never progress.
    both = jnp.isfinite(predictions[0]) & jnp.isfinite(predictions[1])
    before, after = (
        objective.cost(problem, at, jnp.where(both, predicted, jnp.inf))
        for at, predicted in zip(points, predictions, strict=True)
    )
    reached = [jnp.sum(problem.used & jnp.isfinite(predicted)) for predicted in predictions]
    accepted = (after < before) & (reached[1] >= 0.9 * reached[0])
    ratio = jnp.where(accepted, (before - after) / jnp.maximum(expected, 1e-30), 0)
    damping = objective.damping.after(points[0].damping, ratio)
    outcome = jax.tree.map(lambda old, new: jnp.where(accepted, new, old), *points)
    least = objective.stopping.least_gain(before)
    negligible = ~(jnp.maximum(before - after, 0.3 * expected) > least)
    # Damping shortens a step by at most 1 + itself.
    left = expected * (1 + points[0].damping) - jnp.where(accepted, before - after, 0)
    report = StepReport(accepted, negligible, left)
    weight = outcome.weight * jnp.sqrt(jnp.where(accepted, after / jnp.maximum(before, 1e-30), 1))
    return outcome._replace(damping=damping, weight=jnp.maximum(weight, objective.weight)), report


class Search(NamedTuple):
    """The state of the Gauss-Newton loop."""

    at: Iterate
    here: Linearisation
    steps: Any = 0
    """How many steps were accepted; -1 while `here` has still to be computed."""
    failures: Any = 0
    idle: Any = 0
    """How many of the last steps in a row failed, and how many gained next to nothing."""
    left: Any = np.inf
    """About the most that an undamped step would gain."""


def minimise(
    problem: Problem,
    objective: Objective,
    search: Search,
    iterations: Any,
    after_step: Callable[[Search], bool] = lambda _: False,
    linearise: Callable | None = None,
) -> Search:
    """Take steps until `iterations` have been accepted, or until they fail or gain too little.

    Under a JAX transformation this is a `lax.while_loop`. Otherwise Python runs the same loop over
    separately compiled programs, and calls `after_step`, which may return True to end it. Host code
    may then `linearise` in place of the problem.
    """

    def unfinished(search: Search) -> Any:
        stopping = objective.stopping
        gaining = (search.failures < stopping.failures) & (search.idle < stopping.idle)
        return gaining & (search.steps < iterations)

    step = partial(_step, problem, objective, linearise or problem.linearise)
    if is_traced(*search.at):
        return lax.while_loop(unfinished, step, search)
    while unfinished(search) and not after_step(search := step(search)):
        pass
    return search


def search_from(problem: Any, objective: Objective, at: Iterate, iterations: Any) -> Search:
    """Do as `minimise`, under a JAX transformation, from a point that is not yet traced."""
    shapes, zero = jax.eval_shape(lambda: problem.linearise(at.unknowns)), jnp.array(0)
    untraced = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    start = Search(at, untraced, zero - 1, zero, zero, jnp.full((), jnp.inf, float))
    return minimise(problem, objective, start, jnp.maximum(iterations, 0))


def why_stopped(problem: Any, objective: Objective, search: Search, iterations: Any) -> Array:
    """Return the `Stop` of a search that has ended."""
    return _verdict(problem, objective, search._replace(here=None), search.here[0], iterations)


@program
def _verdict(
    problem: Any, objective: Objective, search: Search, predicted: Data, iterations: Any
) -> Array:
    stopping, cost = objective.stopping, objective.cost(problem, search.at, predicted)
    enough = jnp.minimum(stopping.left_share * cost, stopping.left_gain)
    short = jnp.where(search.steps < iterations, Stop.STALLED, Stop.MOST_STEPS)
    near = search.left <= jnp.maximum(enough, stopping.least_gain(cost))
    stop = jnp.where(near, Stop.CONVERGED, short)
    return jnp.where(objective.chi2(problem, predicted)[1] > 0, stop, Stop.NO_DATA)


def _step(problem: Problem, objective: Objective, linearise: Callable, search: Search) -> Search:
    """Try one step, and stay in place with more damping if it fails.

    If `steps` is -1, only trace the start. A jitted inversion then compiles the tracer only once.
    """
    at, here, first = search.at, search.here, search.steps < 0
    traced = is_traced(first)
    cond: Any = branch if traced else lambda test, yes, no: yes() if test else no()
    propose = partial(propose_step, problem, objective, at, here)
    trial, expected, slight = cond(
        search.steps >= 0, propose, lambda: (at, jnp.zeros(()), jnp.array(False))
    )
    last = search.idle == objective.stopping.idle - 1
    if traced:
        trial = choose(last & slight, at, trial)
    elif last and slight:
        return search._replace(failures=search.failures + 1, idle=search.idle + 1)
    # A step that promises less than the noise finds no new branches, and so needs no search.
    near = Near(here.jacobian.operator, ~first & (expected < 1)) if traced else None
    there = linearise(trial.unknowns, near)
    predictions = here.predicted, there.predicted
    assessed, report = assess_step(problem, objective, (at, trial), predictions, expected)
    report = report if traced else jax.device_get(report)
    accepted = first | report.accepted

    left = report.left
    if traced:  # Of several steps from one point, the least damped tells most.
        left = jnp.where(search.failures > 0, jnp.minimum(left, search.left), left)
        left = jnp.where(first, jnp.inf, left)

    def start() -> Iterate:
        fit = objective.chi2(problem, there.predicted)
        return at._replace(damping=first_damping(objective, *fit))

    return Search(
        cond(first, start, lambda: assessed),
        choose(accepted, there, here) if traced else there if accepted else here,
        search.steps + accepted,
        (search.failures + 1) * ~accepted,
        (search.idle + 1) * (report.negligible & (search.steps >= 0)),
        left,
    )


def call_step_programs(problem: Problem, prior: Prior, unknowns: Any) -> None:
    """Call the programs of a stage without reading their results, for `precompile`."""
    ones: Any = np.ones(3)
    here, objective = problem.linearise(unknowns), replicate(Objective(prior, *ones))
    here.jacobian.call_programs()
    at = start_iterate(objective, unknowns, unknowns, np.float64(0))
    trial, expected, _ = propose_step(problem, objective, at, here)
    assess_step(problem, objective, (at, trial), (here.predicted,) * 2, expected)
