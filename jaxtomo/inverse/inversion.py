"""A whole inversion on a fixed mesh, as a pure function and as an objective."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxtomo.derivative import first_order
from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.driver import (
    MOST_FAILURES,
    MOST_IDLE,
    Iterate,
    Objective,
    Scalar,
    first_damping,
    judge,
    propose,
    rebase,
)
from jaxtomo.inverse.problem import Data, Linearisation, Problem
from jaxtomo.inverse.stages import Outcome, run_stages
from jaxtomo.kernel import choose, pad, replicate
from jaxtomo.methods import Model, Setup
from jaxtomo.settings import Settings, Stage
from jaxtomo.statics import statics_of


class Fit(NamedTuple):
    """What an `Inversion` gives.

    Attributes:
        model: The fitted model, and `parameters` its parameters.
        predicted: Shaped like `Inversion.observed`; `inf` where a pick is set aside or not reached.
        chi2: The mean squared residual over the stated error.
        roughness: The squared distance from the prior mean, in the prior's norm at weight 1.
        steps: How many steps were accepted.
    """

    model: Any
    parameters: Float[Array, " parameter"]
    predicted: Float[Array, " pick"]
    chi2: Scalar
    roughness: Scalar
    steps: Int[Array, ""]


class Inversion(eqx.Module):
    """Picks, a mesh and a prior. Calling it inverts, under `jit` and `vmap` too.

    Make one with `Inversion.of`, or take `Result.inversion` for the last stage of a run.
    """

    observed: Float[Array, " pick"]
    """The picks' times."""
    problem: Problem
    objective: Objective
    mean: Vector
    fitted: Vector
    """The unknowns of the prior mean, and of the model at which this was made."""
    template: Any
    columns: Int[Array, " parameter"]
    origin: Float[Array, " parameter"]
    delays: tuple[Int[Array, " sensor"], ...]
    rows: Int[Array, " datum"]

    @classmethod
    def of(
        cls,
        picks: Any,
        start: Model | None = None,
        settings: Settings | None = None,
        *,
        method: str | None = None,
    ) -> "Inversion":
        """The inversion on the mesh of `start`, with `start` as the prior mean.

        The arguments are those of `invert`, less its stages. What `settings` leaves open of the
        prior is chosen from the picks once, here.
        """
        from jaxtomo.workflow import set_up

        setup = set_up(picks, start, settings, method)
        last = (setup.settings.stages or (Stage(),))[-1]
        stages = (replace(last, iterations=0, refine=False),)
        setup = replace(setup, settings=replace(setup.settings, stages=stages))
        return cls.after(setup, run_stages(setup))

    @classmethod
    def after(cls, setup: Setup, outcome: Outcome) -> "Inversion":
        chart, size = outcome.parametrisation, len(outcome.parametrisation.problem.observed)
        rows = pad(setup.rows, size, setup.observed.size)
        return cls(
            observed=replicate(setup.observed),
            problem=chart.problem,
            objective=outcome.objective,
            mean=replicate(outcome.mean),
            fitted=replicate(outcome.unknowns),
            template=outcome.model,
            columns=replicate(chart.columns),
            origin=replicate(chart.origin),
            delays=replicate(tuple(chart.delays)),
            rows=replicate(rows),
        )

    def __call__(
        self,
        observed: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        iterations: ArrayLike = 20,
    ) -> Fit:
        """Invert by damped Gauss-Newton steps. Each argument may be traced or batched.

        Args:
            observed: Other times for the same picks.
            start: Parameters from which to start, which are then the prior mean as well.
            weight: A factor on the prior's precision: above 1 gives a smoother model.
            iterations: The most steps; fewer are taken once they gain next to nothing.
        """
        for name, given, like in (
            ("observed", observed, self.observed),
            ("start", start, self.origin),
        ):
            if given is not None and np.shape(given) != like.shape:
                raise ValueError(f"`{name}` must have shape {like.shape}, not {np.shape(given)}.")
        return _invert(self, observed, start, weight, iterations)

    def model(self, unknowns: Vector) -> Any:
        """The model that the driver's `unknowns` stand for."""
        model = self.template.with_parameters(self.parameters(unknowns))
        if not self.delays:
            return model
        return eqx.tree_at(
            lambda model: [statics.delay for statics in statics_of(model) if statics],
            model,
            [unknowns[index] for index in self.delays],
        )

    def parameters(self, unknowns: Vector) -> Float[Array, " parameter"]:
        """The parameters that the driver's `unknowns` stand for."""
        return self.problem.unknowns.state(unknowns)[self.columns] + self.origin

    def unknowns(self, parameters: Float[Array, " parameter"]) -> Vector:
        """The driver's unknowns for the free `parameters`, with the statics of the prior mean."""
        unknowns = self.problem.unknowns
        state = unknowns.base.at[self.columns].set(parameters - self.origin)
        return jnp.where(unknowns.column < 0, self.mean, unknowns.vector(state[unknowns.column]))

    def predict(self, unknowns: Vector) -> Data:
        """The problem's data, in its own order, with analytic first derivatives."""

        def linearise(vector: Vector) -> tuple[Data, Callable[[Vector], Data]]:
            predicted, jacobian = self.problem.linearise(vector)
            return predicted, jacobian.product

        return first_order(linearise, unknowns)

    def in_order_of_picks(self, data: Data, missing: float) -> Float[Array, " pick"]:
        full = jnp.full(self.observed.size, missing).at[self.rows].set(data, mode="drop")
        return full.reshape(self.observed.shape)


class _Search(NamedTuple):
    at: Iterate
    here: Linearisation
    steps: Int[Array, ""]
    """-1 before the start has been traced."""
    failures: Int[Array, ""]
    idle: Int[Array, ""]


@jax.jit
def _invert(
    inversion: Inversion, observed: Any, start: Any, weight: ArrayLike, iterations: ArrayLike
) -> Fit:
    problem = inversion.problem
    objective = replace(inversion.objective, weight=inversion.objective.weight * weight)
    if observed is not None:
        values = jnp.ravel(observed).at[inversion.rows].get(mode="fill", fill_value=1)
        known = jnp.isfinite(values)
        problem = replace(problem, observed=jnp.where(known, values, 1), used=problem.used & known)
    mean = inversion.mean if start is None else inversion.unknowns(start)
    mean = problem.admissible(mean)

    def chi2(predicted: Data) -> tuple[Scalar, Array]:
        count = jnp.sum(problem.used & jnp.isfinite(predicted))
        residual = objective.misfit(problem, predicted)[0]
        return jnp.sum((residual / problem.error) ** 2) / jnp.maximum(count, 1), count

    # The start is traced in the first round, so that the forward problem is compiled once.
    def one_round(search: _Search) -> _Search:
        at, here, first = search.at, search.here, search.steps < 0
        trial, expected, count = lax.cond(
            first,
            lambda: (at, jnp.zeros(()), jnp.array(0)),
            lambda: propose(problem, objective, at, here),
        )
        there = problem.linearise(trial.unknowns)
        predictions = here.predicted, there.predicted
        kept, verdict = judge(problem, objective, (at, trial), predictions, expected, count)
        damping = first_damping(objective, *chi2(there.predicted))
        accepted = first | verdict.accepted
        return _Search(
            choose(first, at._replace(damping=damping), kept),
            choose(accepted, there, here),
            search.steps + accepted,
            jnp.where(accepted, 0, search.failures + 1),
            jnp.where(verdict.negligible & ~first, search.idle + 1, 0),
        )

    def unfinished(search: _Search) -> Array:
        going = (search.failures < MOST_FAILURES) & (search.idle < MOST_IDLE)
        return going & (search.steps < iterations)

    shapes = jax.eval_shape(problem.linearise, mean)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    at = rebase(objective, mean, mean, jnp.zeros(()))
    nought = jnp.array(0)
    at, here, steps, _, _ = lax.while_loop(
        unfinished, one_round, _Search(at, blank, nought - 1, nought, nought)
    )
    return Fit(
        inversion.model(at.unknowns),
        inversion.parameters(at.unknowns),
        inversion.in_order_of_picks(here.predicted, jnp.inf),
        chi2(here.predicted)[0],
        at.offset @ at.dual,
        steps,
    )
