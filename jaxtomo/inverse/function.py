"""Any JAX function as a problem for the Gauss-Newton loop, with the derivatives of its minimum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.inverse.controls import Damping, Stop, Stopping
from jaxtomo.inverse.gauss_newton import Iterate, Objective, search_from, why_stopped
from jaxtomo.inverse.implicit import solve_exactly
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.base import Preconditioner, Regulariser, Scalar
from jaxtomo.inverse.problem import Data, Linearisation
from jaxtomo.runtime.autodiff.first import refusing
from jaxtomo.runtime.callables import hoisted

_first_order_only = refusing("`gauss_newton` has first derivatives only.")


class Linear(eqx.Module):
    """Derivatives of the data by the unknowns, as a pytree that JAX can call and transpose."""

    mv: Callable[[Vector], Data]
    at: Vector
    operator: Any = None
    """Whatever else was computed there."""

    def rmv(self, vector: Data) -> Vector:
        return jax.linear_transpose(self.mv, self.at)(vector)[0]

    def normal(self, weight: Data) -> Callable[[Vector], Vector]:
        return lambda vector: self.rmv(weight * self.mv(vector))


class Dense(eqx.Module):
    """A matrix as a function."""

    matrix: Array

    def __call__(self, vector: Array) -> Array:
        return self.matrix @ vector


class Misses(eqx.Module):
    """Predicted less observed data, over their errors, as a problem whose `observed` is zero."""

    linearised: Any
    """A function from the unknowns to the misses, their `Linear.mv` and its `operator`."""
    used: Bool[Array, " datum"]
    observed = 0.0
    error = 1.0

    def linearise(self, vector: Vector, _: Any = None) -> Linearisation:
        misses, multiply, other = self.linearised(vector)
        jacobian: Any = Linear(multiply, vector, other)
        return Linearisation(misses, jacobian)

    def true_error(self, noise: Scalar) -> Scalar:
        return noise

    def admissible(self, vector: Vector) -> Vector:
        return vector


class Correlated(Regulariser):
    """A prior of which only the product with the covariance is known."""

    covariance: Any
    """That product, or None for the identity."""

    def preconditioner(self, jacobian: Any, weight: Any, strength: Any) -> Preconditioner:
        return lambda residual: ((self.covariance or jnp.asarray)(residual), residual)


class _Robust(Objective):
    """An objective with any loss on the data that are `used`, and squares on the others."""

    loss: Any = None

    def costs(self, problem: Any, residual: Data) -> Data:
        return jnp.where(problem.used, self.loss(residual), residual**2 / 2)

    def slopes(self, problem: Any, residual: Data) -> Data:
        return jax.grad(lambda residual: self.costs(problem, residual).sum())(residual)

    def misfit(self, problem: Any, predicted: Data) -> tuple[Data, Data, Data]:
        counts = jnp.isfinite(predicted)
        residual = jnp.where(counts, -predicted, 0)
        # These weights give the loss its slope, and never make a step too long for it.
        beside = jnp.where(jnp.abs(residual) < 1e-6, 1e-6, residual)
        weight = jnp.maximum(self.slopes(problem, beside) / beside, 0)
        cost = self.costs(problem, residual) - self.costs(problem, 0 * residual)
        return residual, counts * weight, counts * cost

    def chi2(self, problem: Any, predicted: Data) -> tuple[Scalar, Array]:
        count = jnp.sum(problem.used & jnp.isfinite(predicted))
        return 2 * (problem.used * self.misfit(problem, predicted)[2]).sum() / count, count


def least_cost(
    misses: Callable[[Vector], tuple[Data, tuple[Array, Array]]],
    mean: Vector,
    covariance: Callable[[Vector], Vector],
    loss: Callable[[Data], Data] | None,
    iterations: Array,
    damping: Damping,
    stopping: Stopping,
) -> tuple[Vector, Array, Scalar, Array, Array]:
    """Return the unknowns, the predicted data, the cost, the steps and the `Stop`.

    `misses` gives the whitened misses, followed by any penalty. It also gives the predicted data,
    and an array as long as the misses without the penalty.
    """
    # What the functions close over becomes part of a pytree, so the search can hold it constant.
    misses = hoisted(misses, mean)
    whole, (_, own) = jax.eval_shape(misses, mean)
    used, zeros = jnp.arange(whole.size) < own.size, jnp.zeros(whole.size)
    loss = hoisted(loss or (lambda residual: residual**2 / 2), zeros)
    prior = Correlated(hoisted(covariance, mean))
    one = jnp.ones(())
    objective = _Robust(prior, one, one, one, stopping, damping, loss)
    inputs = misses, objective, mean
    misses, objective, mean = lax.stop_gradient(inputs)

    linearised = partial(jax.linearize, misses, has_aux=True)
    problem = Misses(hoisted(linearised, mean), used)
    found = search_from(
        problem, objective, Iterate(mean, 0 * mean, 0 * mean, 0 * one, one), iterations
    )
    stop = why_stopped(problem, objective, found, iterations)
    value, predicted, cost = _minimum(inputs, Misses(None, used), found.at, found.here)
    return value, predicted, jnp.where(stop == Stop.NO_DATA, jnp.nan, cost), found.steps, stop


@eqx.filter_custom_jvp
def _minimum(inputs: tuple, problem: Any, at: Iterate, here: Any) -> tuple[Vector, Array, Scalar]:
    """Return the unknowns, the predicted data and the cost, as functions of the `inputs`."""
    objective, counts = inputs[1], jnp.isfinite(here.predicted)
    at_zero = objective.costs(problem, jnp.zeros_like(here.predicted)) @ counts
    cost = objective.cost(problem, at, here.predicted) + at_zero
    return at.unknowns, here.jacobian.operator[0], cost


@_minimum.def_jvp
def _implicit(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """At the minimum, unknowns = mean + C dual, and dual + the gradient of the misfit = 0."""
    inputs, problem, at, here = primals
    inputs = _first_order_only(inputs)
    objective, counts = inputs[1], jnp.isfinite(here.predicted)

    def misfit(inputs: tuple, unknowns: Vector) -> tuple[Scalar, Array]:
        misses, (predicted, _) = inputs[0](unknowns)
        return inputs[1].costs(problem, jnp.where(counts, -misses, 0)) @ counts, predicted

    def centred(inputs: tuple) -> tuple[Vector, Vector]:
        return inputs[2], inputs[1].prior.covariance(at.dual)

    def changed(function: Callable, like: Any) -> Any:
        found = eqx.filter_jvp(function, (inputs,), tangents[:1])[1]
        return jax.tree.map(lambda a, b: jnp.zeros_like(a) if b is None else b, like, found)

    slope, value = jax.grad(misfit, 1, has_aux=True), at.unknowns
    try:
        hessian = jax.linearize(lambda vector: slope(inputs, vector)[0], value)[1]
    except NotImplementedError:  # The function has no second derivatives, so use Gauss-Newton's.
        residual = jnp.where(counts, -here.predicted, 0)
        curving = jax.jvp(partial(objective.slopes, problem), (residual,), (1.0 * counts,))[1]
        hessian = here.jacobian.normal(curving)
    moved, widened = changed(centred, (value, value))
    pull = changed(lambda inputs: slope(inputs, value)[0], value)
    precondition = objective.prior.preconditioner(None, None, 1.0)
    change = solve_exactly(hessian, precondition, 1.0, -pull, moved + widened)

    found = _minimum(*primals)
    gain, direct = changed(lambda inputs: misfit(inputs, value), (found[2], found[1]))
    along = jax.jvp(lambda vector: misfit(inputs, vector)[1], (value,), (change,))[1]
    return found, (change, direct + along, gain - at.dual @ (moved + widened / 2))
