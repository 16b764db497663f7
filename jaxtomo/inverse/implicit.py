"""How the solution of an inversion changes with its inputs, by implicit differentiation.

At the minimum, Gᵀ W (d - g(m)) = w P (m - centre), for data d, weights W, a prior precision P and a
factor w on it. Differentiating that gives

    (Gᵀ W G - C + w P) δ(m - centre) = Gᵀ W (δd - G δcentre) + C δcentre - δw P (m - centre).

C is the sum of the weighted residuals times the second derivatives of g. It is left out unless the
search has converged and the method has such derivatives.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxtomo.inverse.gauss_newton import Objective, Scalar, Search
from jaxtomo.inverse.linear.cg import Vector, conjugate_gradients
from jaxtomo.inverse.priors.base import Preconditioner
from jaxtomo.inverse.problem import Data, Problem

Inputs = tuple[Data, Scalar, Vector]
"""The observed data, the factor on the prior, and the prior mean."""
_TOLERANCE, _MOST_ITERATIONS = 1e-16, 1024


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
    normal, factor = jacobian.normal(weight), jnp.asarray(objective.weight)
    precondition = prior.preconditioner(jacobian, weight, factor)

    def derivative(changes: Inputs) -> tuple[Vector, Data, Scalar]:
        observed, stronger, centre = changes
        centre = jax.jvp(prior.centre, (mean,), (centre,))[1]
        pull = jax.linear_transpose(jacobian.product, mean)(weight * observed)[0]
        pull -= stronger * at.dual
        change = solve_exactly(
            lambda v: normal(v) - curvature(v), precondition, factor, pull, centre
        )
        return change, jacobian.product(change), 2 * at.dual @ (change - centre)

    return derivative


def solve_exactly(
    hessian: Callable, precondition: Preconditioner, strength: Any, pull: Vector, centre: Vector
) -> Vector:
    """Solve `hessian`(x) + `strength` × P (x - `centre`) = `pull`, so that JAX can transpose it."""

    def symmetric(function: Callable[[Vector], Vector], vector: Vector) -> Vector:
        # JAX uses the matrix itself only for higher derivatives, which the callers refuse.
        return lax.custom_linear_solve(
            lambda v: v, vector, lambda _, v: function(v), symmetric=True
        )

    def solve(right: Vector) -> Vector:
        limits: Any = {"tolerance": _TOLERANCE, "most": _MOST_ITERATIONS}
        return conjugate_gradients(hessian, precondition, right, strength, **limits).step

    return centre + symmetric(solve, pull - symmetric(hessian, centre))
