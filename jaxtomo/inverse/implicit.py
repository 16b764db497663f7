"""How the solution of an inversion changes with its inputs, by implicit differentiation.

At the minimum, Gᵀ W (d - g(m)) = w P (m - centre), for data d, weights W, a prior precision P and a
factor w on it. Differentiating that gives

    (Gᵀ W G - C + w P) δ(m - centre) = Gᵀ W (δd - G δcentre) + C δcentre - δw P (m - centre).

C is the sum of the weighted residuals times the second derivatives of g. It is left out unless the
search has converged and the method has such derivatives.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxtomo.inverse.cg import Vector, conjugate_gradients
from jaxtomo.inverse.gauss_newton import Objective, Scalar, Search
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.problem import Data, Jacobian, Problem

Inputs = tuple[Data, Scalar, Vector]
"""The observed data, the factor on the prior, and the prior mean."""
_TOLERANCE, _MOST_ITERATIONS = 1e-12, 1024


def implicit_derivative(
    problem: Problem, objective: Objective, mean: Vector, solution: Search, converged: bool
) -> Callable[[Inputs], tuple[Vector, Data, Scalar]]:
    """Return the linear map from changes of `Inputs` to those of unknowns, data and roughness."""
    at, (predicted, jacobian) = solution.at, solution.here
    residual, weight, _ = objective.misfit(problem, predicted)
    curvature = problem.curvature(at.unknowns, weight * residual) if converged else jnp.zeros_like
    # Beyond the robust threshold the cost is concave, so such a pick is left out of the Hessian.
    weight *= jnp.abs(residual) <= objective.threshold * problem.true_error(objective.noise)
    prior = objective.prior

    def curved(vector: Vector) -> Vector:
        return lax.custom_linear_solve(
            lambda v: v, vector, lambda _, v: curvature(v), symmetric=True
        )

    def derivative(changes: Inputs) -> tuple[Vector, Data, Scalar]:
        observed, factor, centre = changes
        if isinstance(prior, Penalty):
            centre = jax.jvp(prior.centre, (mean,), (centre,))[1]
        misfit = weight * (observed - jacobian.product(centre))
        pull = jax.linear_transpose(jacobian.product, mean)(misfit)[0] - factor * at.dual
        pull += curved(centre)
        # JAX uses the matrix itself only for higher derivatives, which `first_order` refuses.
        solve = lambda _, right: _solve(jacobian, weight, curvature, objective, right)  # noqa: E731
        offset = lax.custom_linear_solve(lambda vector: vector, pull, solve, symmetric=True)
        return offset + centre, jacobian.product(offset + centre), 2 * at.dual @ offset

    return derivative


def _solve(
    jacobian: Jacobian, weight: Data, curvature: Callable, objective: Objective, right: Vector
) -> Vector:
    """Multiply `right` by the inverse of the Hessian."""
    prior, factor, normal = objective.prior, jnp.asarray(objective.weight), jacobian.normal(weight)
    solve = partial(
        conjugate_gradients,
        lambda v: normal(v) - curvature(v),
        tolerance=_TOLERANCE,
        most=_MOST_ITERATIONS,
    )
    if not isinstance(prior, Penalty):
        return solve(prior.precondition, right, factor).step
    condition = prior.conditioner(jacobian, weight, factor)

    def precondition(residual: Vector) -> tuple[Vector, Vector]:
        z = condition(jax.linear_transpose(condition, right)(residual)[0])
        return z, prior.precision(z)

    return solve(precondition, right, factor).step
