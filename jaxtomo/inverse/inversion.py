"""A whole inversion on a fixed mesh, as a pure function and as an objective."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.gauss_newton import Objective, Scalar, Search, minimise, start_iterate
from jaxtomo.inverse.implicit import implicit_derivative
from jaxtomo.inverse.problem import Data, Problem
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Outcome
from jaxtomo.inverse.statics import statics_of
from jaxtomo.runtime.autodiff.first import first_order, refuse_derivative
from jaxtomo.runtime.batches import member_by_member
from jaxtomo.runtime.blocks import naming_the_block_size
from jaxtomo.runtime.callables import jittable
from jaxtomo.runtime.compiler import Jitted
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.sharding import replicate

_CONVERGED = 1e-6
"""A converged search goes on until its gains are this share of those that usually end it."""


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
    """

    model: Any
    parameters: Float[Array, " parameter"]
    predicted: Float[Array, " pick"]
    chi2: Scalar
    roughness: Scalar
    steps: Int[Array, ""]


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
            start: Parameters from which to start, which are then the prior mean as well.
            weight: A factor on the prior's precision. Above 1 it gives a smoother model.
            iterations: The most steps. Fewer are taken once they gain next to nothing.
            converged: Whether to use converged times, and to go on while steps gain anything. That
                is many times slower, but a finite difference of whole inversions needs it.

        Returns:
            The fitted model and its fit.
        """
        rows = self.observed.shape[:1] if self.observed.ndim == 2 else None
        if observed is not None and np.shape(observed) == rows:
            observed = jnp.asarray(self.observed).at[:, 0].set(observed)
        for name, given, like in (
            ("observed", observed, self.observed),
            ("start", start, self.origin),
        ):
            if given is not None and np.shape(given) != like.shape:
                raise ValueError(f"`{name}` must have shape {like.shape}, not {np.shape(given)}.")
        with naming_the_block_size():
            return _invert(self, observed, start, weight, iterations, converged)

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


@partial(Jitted, static_argnums=5)
def _invert(
    inversion: BaseInversion,
    observed: Any,
    start: Any,
    weight: ArrayLike,
    iterations: ArrayLike,
    converged: bool,
) -> Fit:
    inversion = refuse_derivative(inversion)
    problem = inversion.problem
    objective = replace(inversion.objective, weight=inversion.objective.weight * weight)
    if converged:
        problem, objective = problem.converged(), replace(objective, tolerance=_CONVERGED)
    if observed is not None:
        values = jnp.ravel(observed).at[inversion.rows].get(mode="fill", fill_value=1)
        if problem.picked is not None:
            values = jnp.where(problem.picked, values, problem.observed)
        known = jnp.isfinite(values)
        problem = replace(problem, observed=jnp.where(known, values, 1), used=problem.used & known)
    mean = inversion.mean if start is None else inversion.unknowns(start)
    mean = problem.admissible(mean)

    inputs = problem.observed, jnp.asarray(objective.weight, float), mean
    fixed = *lax.stop_gradient((problem, objective, mean)), jnp.asarray(iterations, int)
    found = first_order(
        partial(_linearise, converged), (inputs, fixed), lambda both: _solution(*both[1])
    )
    unknowns, predicted, roughness, steps = found
    return Fit(
        inversion.model(unknowns),
        inversion.parameters(unknowns),
        inversion.in_order_of_picks(predicted, jnp.inf),
        objective.chi2(problem, predicted)[0],
        roughness,
        steps.astype(int),
    )


def _linearise(
    converged: bool, arguments: tuple[Any, tuple]
) -> tuple[tuple, Callable[[Any], tuple]]:
    problem, objective, mean, iterations = arguments[1]
    found = _searched(problem, objective, mean, iterations)
    derivative = implicit_derivative(problem, objective, mean, found, converged)
    return _outcome(found), lambda changes: (*derivative(changes[0]), jnp.zeros(()))


def _outcome(found: Search) -> tuple[Vector, Data, Scalar, Scalar]:
    """Return the unknowns, the predicted data, the roughness and the number of steps."""
    at = found.at
    return at.unknowns, found.here.predicted, at.offset @ at.dual, found.steps.astype(float)


@member_by_member
def _solution(*arguments: Any) -> tuple[Vector, Data, Scalar, Scalar]:
    """Search, and keep no derivatives, which for a whole batch would take much memory."""
    return _outcome(_search(*arguments))


def _search(problem: Problem, objective: Objective, mean: Vector, iterations: ArrayLike) -> Search:
    shapes = jax.eval_shape(problem.linearise, mean)
    untraced = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    at, zero = start_iterate(objective, mean, mean, jnp.zeros(())), jnp.array(0)
    return minimise(problem, objective, Search(at, untraced, zero - 1, zero, zero), iterations)


_searched = member_by_member(_search)
