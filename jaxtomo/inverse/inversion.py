"""A whole inversion on a fixed mesh, as a pure function and as an objective."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.controls import Stop, Stopping
from jaxtomo.inverse.gauss_newton import (
    Objective,
    Scalar,
    Search,
    search_from,
    start_iterate,
    why_stopped,
)
from jaxtomo.inverse.implicit import implicit_derivative
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.problem import Data, Problem
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Outcome
from jaxtomo.inverse.statics import statics_of
from jaxtomo.runtime.autodiff.first import first_order, refuse_derivative
from jaxtomo.runtime.batches import member_by_member
from jaxtomo.runtime.blocks import naming_the_block_size
from jaxtomo.runtime.callables import jittable
from jaxtomo.runtime.compiler import Jitted
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.sharding import replicate

_CONVERGED = Stopping(5e-7, 2e-9, 1.5e-7, failures=3, left_share=1e-3, left_gain=np.inf)
"""A search for the exact minimum goes on until its gains are a millionth of the usual ones."""


class Fit(NamedTuple):
    """The outcome of calling an `Inversion`.

    Attributes:
        model: The fitted model, with its statics.
        parameters: The parameters of `model`.
        predicted: The predicted data, shaped like `Inversion.observed`; times are in seconds. They
            are `inf` where a pick is set aside or not reached.
        chi2: The mean squared residual over the stated error; NaN if no pick has a time.
        roughness: The squared distance from the prior mean, in the prior's norm at weight 1.
        steps: The number of steps that were accepted.
        converged: Whether a further step would gain under 5 % of the cost, or 0.1 % if the call was
            to be `converged`. It is false, and the values are NaN, if a traced argument is refused.
    """

    model: Any
    parameters: Float[Array, " parameter"]
    predicted: Float[Array, " pick"]
    chi2: Scalar
    roughness: Scalar
    steps: Int[Array, ""]
    converged: Bool[Array, ""] | bool = False


class BaseInversion(eqx.Module):
    """All of the public `Inversion` except `of`, which needs the list of methods."""

    observed: Float[Array, " pick"]
    """The picks' times, in seconds."""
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
    def after(cls, setup: Setup, outcome: Outcome) -> Self:
        """Make the inversion of the last stage of a run. `invert` calls this for
        `Result.inversion`.

        Args:
            setup: What the method prepared for the run.
            outcome: What the run's last stage left.

        Returns:
            An inversion with that stage's mesh and prior.
        """
        own, size = outcome.parametrisation, len(outcome.parametrisation.problem.observed)
        rows = pad(setup.rows, size, setup.observed.size)
        return cls(
            observed=replicate(setup.observed),
            problem=own.problem,
            objective=outcome.objective,
            mean=replicate(outcome.mean),
            fitted=replicate(outcome.unknowns),
            template=outcome.model,
            columns=replicate(own.columns),
            origin=replicate(own.origin),
            delays=replicate(tuple(own.delays)),
            rows=replicate(rows),
        )

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` hashes its function, and arrays have no hash.

    def __call__(
        self,
        observed: ArrayLike | None = None,
        *,
        error: ArrayLike | None = None,
        start: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        iterations: ArrayLike = 20,
        converged: bool = False,
    ) -> Fit:
        """Invert by damped Gauss-Newton steps. Each argument may be traced or batched.

        `jax.grad` and `jax.jvp` by `observed`, `start` and `weight` give the derivatives of the
        exact minimum, by implicit differentiation at the last step. The Hessian is Gauss-Newton's,
        or the whole one if a layered inversion is `converged`.

        Args:
            observed: Other times for the same picks, in seconds. A time that is not finite is left
                out. Where a pick has more data than its time, give a row of all, or the time alone.
            error: Other stated errors, for all data or shaped like `observed`. The noise level that
                was chosen still multiplies them.
            start: Parameters from which to start, which are then the prior mean as well.
            weight: A factor on the prior's precision. Above 1 it gives a smoother model.
            iterations: The most steps. Fewer are taken once they gain next to nothing.
            converged: Whether to use converged times, and to go on while steps gain anything. That
                is many times slower, but a finite difference of whole inversions needs it.

        Returns:
            The fitted model and its fit.

        Raises:
            InputError: If `weight` is negative, an error is not positive, or `start` is beyond the
                bounds that this inversion was made with.
        """
        rows = self.observed.shape[:1] if self.observed.ndim == 2 else None
        if observed is not None and np.shape(observed) == rows:
            observed = jnp.asarray(self.observed).at[:, 0].set(observed)
        for name, given, like in (
            ("observed", observed, self.observed),
            ("error", error if error is not None and np.ndim(error) else None, self.observed),
            ("start", start, self.origin),
        ):
            if given is not None and np.shape(given) != like.shape:
                raise ValueError(f"`{name}` must have shape {like.shape}, not {np.shape(given)}.")
        for message, holds in _requirements(self, error, start, weight).items():
            if not (is_traced(holds) or holds):
                raise InputError(message)
        with naming_the_block_size():
            return _invert(self, observed, error, start, weight, iterations, converged)

    @jittable
    def model(self, unknowns: Vector) -> Any:
        """Convert the solver's unknowns to a model.

        Args:
            unknowns: A vector like `mean`: transformed velocities, then depths and statics.

        Returns:
            The model, with its statics.
        """
        model = self.template.with_parameters(self.parameters(unknowns))
        return with_delays(model, [unknowns[index] for index in self.delays])

    def parameters(self, unknowns: Vector) -> Float[Array, " parameter"]:
        """Convert the solver's unknowns to a model's parameters.

        Args:
            unknowns: A vector like `mean`.

        Returns:
            Values like `model.parameters`, in the picks' units.
        """
        return self.problem.unknowns.state(unknowns)[self.columns] + self.origin

    def unknowns(self, parameters: Float[Array, " parameter"]) -> Vector:
        """Convert a model's parameters to the solver's unknowns.

        Args:
            parameters: Values like `model.parameters`. Those that are fixed are ignored.

        Returns:
            A vector like `mean`, with the statics of the prior mean.
        """
        unknowns = self.problem.unknowns
        state = unknowns.base.at[self.columns].set(parameters - self.origin)
        return jnp.where(unknowns.column < 0, self.mean, unknowns.vector(state[unknowns.column]))

    @jittable
    def predict(self, unknowns: Vector) -> Data:
        """Predict the data, with analytic first derivatives.

        Args:
            unknowns: A vector like `mean`.

        Returns:
            The data in the solver's own order, with padding. See `in_order_of_picks`.
        """

        def linearise(vector: Vector) -> tuple[Data, Callable[[Vector], Data]]:
            predicted, jacobian = self.problem.linearise(vector)
            return predicted, jacobian.product

        return first_order(linearise, unknowns)

    def in_order_of_picks(self, data: Data, missing: float) -> Float[Array, " pick"]:
        """Put data into the order of the picks.

        Args:
            data: Values in the order of `predict`.
            missing: The value for a pick that is set aside.

        Returns:
            An array shaped like `observed`.
        """
        full = jnp.full(self.observed.size, missing).at[self.rows].set(data, mode="drop")
        return full.reshape(self.observed.shape)


def with_delays(model: Any, delays: list[Array]) -> Any:
    """Return `model` with these values for the statics that it has, if any are given."""
    if not delays:
        return model
    return eqx.tree_at(lambda model: [one.delay for one in statics_of(model) if one], model, delays)


def _requirements(inversion: BaseInversion, error: Any, start: Any, weight: Any) -> dict[str, Any]:
    """Return whether the arguments of a call are valid, by the message for each that is not."""
    found = {"`weight` must be finite and not negative.": (weight >= 0) & (weight < np.inf)}
    if error is not None:
        found["`error` must be positive."] = jnp.all(jnp.asarray(error) > 0)
    if start is not None:
        own = inversion.problem.unknowns
        values = (
            jnp.asarray(own.base).at[inversion.columns].set(start - inversion.origin)[own.column]
        )
        within = (values >= 0.9999 * own.lower) & (values <= 1.0001 * own.upper)
        message = (
            "`start` is not finite, or has a velocity beyond the bounds of this inversion. Make it "
            "with a lower `min_velocity` or a higher `max_velocity` in its settings."
        )
        found[message] = jnp.all(jnp.where(own.upper > 0, within, jnp.isfinite(values)))
    return found


@partial(Jitted, static_argnums=6)
def _invert(
    inversion: BaseInversion,
    observed: Any,
    error: Any,
    start: Any,
    weight: ArrayLike,
    iterations: ArrayLike,
    converged: bool,
) -> Fit:
    inversion = refuse_derivative(inversion)
    problem = inversion.problem
    valid = jnp.all(jnp.array([*_requirements(inversion, error, start, weight).values()]))
    objective = replace(inversion.objective, weight=inversion.objective.weight * weight)
    if converged:
        problem, objective = problem.converged(), replace(objective, own_stopping=_CONVERGED)

    def arranged(given: Any, own: Data) -> Data:
        given = jnp.broadcast_to(jnp.asarray(given, float), inversion.observed.shape)
        values = given.ravel().at[inversion.rows].get(mode="fill", fill_value=1)
        return values if problem.picked is None else jnp.where(problem.picked, values, own)

    if error is not None:
        problem = replace(problem, error=arranged(refuse_derivative(error), problem.error))
    if observed is not None:
        values = arranged(observed, problem.observed)
        known = jnp.isfinite(values)
        problem = replace(problem, observed=jnp.where(known, values, 1), used=problem.used & known)
    mean = inversion.mean if start is None else inversion.unknowns(start)
    mean = problem.admissible(mean)

    inputs = problem.observed, jnp.asarray(objective.weight, float), mean
    fixed = *lax.stop_gradient((problem, objective, mean)), valid * jnp.asarray(iterations, int)
    found = first_order(
        partial(_linearise, converged), (inputs, fixed), lambda both: _solution(*both[1])
    )
    unknowns, predicted, roughness = (jnp.where(valid, one, jnp.nan) for one in found[:3])
    steps, stop = found[3:]
    return Fit(
        inversion.model(unknowns),
        inversion.parameters(unknowns),
        inversion.in_order_of_picks(predicted, jnp.inf),
        objective.chi2(problem, predicted)[0],
        roughness,
        steps.astype(int),
        valid & (stop == Stop.CONVERGED),
    )


def _linearise(
    converged: bool, arguments: tuple[Any, tuple]
) -> tuple[tuple, Callable[[Any], tuple]]:
    problem, objective, mean, iterations = arguments[1]
    found = _searched(problem, objective, mean, iterations)
    derivative = implicit_derivative(problem, objective, mean, found, converged)
    outcome = _outcome(problem, objective, found, iterations)
    return outcome, lambda changes: (*derivative(changes[0]), *jnp.zeros(2))


def _outcome(problem: Problem, objective: Objective, found: Search, iterations: Any) -> tuple:
    """Return the unknowns, the predicted data, the roughness, the steps and the `Stop`."""
    at, counts = found.at, (found.steps, why_stopped(problem, objective, found, iterations))
    return at.unknowns, found.here.predicted, at.offset @ at.dual, *jnp.array(counts, float)


@member_by_member
def _solution(problem: Problem, objective: Objective, mean: Vector, iterations: Any) -> tuple:
    """Search, and keep no derivatives, which for a whole batch would take much memory."""
    return _outcome(problem, objective, _search(problem, objective, mean, iterations), iterations)


def _search(problem: Problem, objective: Objective, mean: Vector, iterations: ArrayLike) -> Search:
    at = start_iterate(objective, mean, mean, jnp.zeros(()))
    return search_from(problem, objective, at, iterations)


_searched = member_by_member(_search)
