"""The Gauss-Newton loop of the inversions, for any JAX function."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.controls import Damping, Stop, Stopping
from jaxtomo.inverse.function import least_cost
from jaxtomo.runtime.compiler import in_full_precision
from jaxtomo.runtime.constant import is_traced


class Solution(NamedTuple):
    """What `gauss_newton` returns.

    Attributes:
        value: The unknowns, shaped like the prior mean.
        predicted: The data that they predict.
        cost: The sum of the losses, and half the squares of the prior and of the penalty.
        steps: The number of steps that were accepted.
        converged: Whether `stop` is `Stop.CONVERGED`.
        stop: Why the search ended, as a value of `Stop`.
    """

    value: PyTree
    predicted: PyTree
    cost: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    stop: Int[Array, ""]


def gauss_newton(
    predict: Callable[[PyTree], PyTree],
    observed: PyTree,
    mean: PyTree,
    error: Any = 1.0,
    covariance: Any = None,
    loss: Callable[[Array], Array] | None = None,
    penalty: Callable[[PyTree], PyTree] | None = None,
    iterations: ArrayLike = 50,
    *,
    damping: Damping = Damping(failure=10),  # noqa: B008
    stopping: Stopping = Stopping(),  # noqa: B008
) -> Solution:
    """Fit any JAX function by the damped, covariance-weighted steps of Trinks et al. (2005).

    Each step is solved by conjugate gradients, with no matrix and no inverse of the covariance. The
    call works under `jax.jit` and `vmap`. Its first derivatives are those of the exact minimum, by
    every argument and by whatever the functions close over.

    Args:
        predict: A function from a pytree of unknowns to a pytree of data. A datum that it or
            `observed` gives as `inf` or NaN is left out.
        observed: The data.
        mean: The mean of the prior, and the start.
        error: The standard deviation of all data, or a pytree of them. For correlated errors, a
            matrix, a lineax operator or a function that whitens the residuals. Every datum must
            then be finite.
        covariance: That of the prior: a `Covariance`, another lineax operator, a matrix, or a
            pytree of variances. A matrix acts on the leaves of `mean` end to end, with the keys of
            a dict sorted. None is the identity.
        loss: An elementwise function of the whitened residual r, which is least at 0. None is
            `r**2 / 2`.
        penalty: A function from the unknowns to further residuals. Half their sum of squares is
            added to the cost.
        iterations: The most steps.
        damping: How the damping follows the steps.
        stopping: When the search ends, and whether it has then converged.

    Returns:
        The unknowns, their fit, and why the search ended.

    Raises:
        InputError: If the shapes of the arguments do not agree, or if an error is not positive or a
            variance is negative. Where JAX traces those values, the search does not converge.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> fit = jt.gauss_newton(lambda m: m["a"] * x ** m["b"], 2 * x**3, {"a": 1, "b": 2}, 1e-3)
        >>> bool(fit.converged), round(float(fit.value["a"]), 2), round(float(fit.value["b"]), 2)
        (True, 2.0, 3.0)
    """
    observed, mean = _arrays(observed), _arrays(mean)
    error = _operator("error", error, observed)
    covariance = _operator("covariance", 1.0 if covariance is None else covariance, mean)
    arguments = predict, observed, mean, error, covariance, loss, penalty
    return _solve(*arguments, jnp.asarray(iterations, int), damping, stopping)


@eqx.filter_jit
@in_full_precision
def _solve(
    predict: Callable,
    observed: PyTree,
    mean: PyTree,
    error: Any,
    covariance: Any,
    loss: Callable | None,
    penalty: Callable | None,
    iterations: Array,
    damping: Damping,
    stopping: Stopping,
) -> Solution:
    (start, unknowns), (data, shaped) = ravel_pytree(mean), ravel_pytree(observed)

    def predicted(vector: Array) -> Array:
        found = _arrays(predict(unknowns(vector)))
        if _shapes(found) != _shapes(observed):
            raise InputError(f"`predict` gives {_shapes(found)}, for data of {_shapes(observed)}.")
        return ravel_pytree(found)[0]

    def misses(vector: Array) -> tuple[Array, tuple[Array, Array]]:
        own = predicted(vector)
        known = jnp.isfinite(own) & jnp.isfinite(data)
        miss = jnp.where(known, own - data, 0)
        if eqx.is_array(error) and error.ndim == 1:
            miss, known = miss / error, known & jnp.all(error > 0)
        else:
            miss, known = _product(error, shaped, miss), known.all()
        more = [] if penalty is None else [ravel_pytree(penalty(unknowns(vector)))[0]]
        miss = jnp.where(known, miss, jnp.inf)
        return jnp.concatenate([miss, *more]), (own, jnp.ones(len(miss), bool))

    multiply = partial(_product, covariance, unknowns)
    found = least_cost(misses, start, multiply, loss, iterations, damping, stopping)
    value, own, cost, steps, stop = found
    return Solution(unknowns(value), shaped(own), cost, steps, stop == Stop.CONVERGED, stop)


def _arrays(tree: PyTree) -> PyTree:
    """Make floats of the leaves of `tree`, where a list of numbers counts as one leaf."""

    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and all(isinstance(one, int | float) for one in node)

    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree, is_leaf=is_numbers)


def _shapes(tree: PyTree) -> Any:
    return jax.tree.map(lambda leaf: str(leaf.shape), tree)


def _operator(name: str, given: Any, like: PyTree) -> Any:
    """Return a function, an operator or a matrix as it is, and other values as a flat diagonal."""
    size = sum(leaf.size for leaf in jax.tree.leaves(like))
    if isinstance(given, lx.AbstractLinearOperator):
        if given.in_size() != size:
            raise InputError(f"`{name}` acts on {given.in_size()} values, and there are {size}.")
        return given
    if callable(given) or (getattr(given, "shape", None) == (size, size) and size > 1):
        return given if callable(given) else jnp.asarray(given, float)

    def spread(value: Array, part: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.broadcast_to(value, leaf.shape), part)

    try:
        diagonal = ravel_pytree(jax.tree.map(spread, _arrays(given), like))[0]
    except ValueError as error:
        raise InputError(
            f"`{name}` must be one number, a pytree like {_shapes(like)}, a matrix of shape "
            f"({size}, {size}) or an operator."
        ) from error
    if not is_traced(diagonal):
        values = np.asarray(diagonal)
        if not np.all((values < np.inf) & (values > 0 if name == "error" else values >= 0)):
            raise InputError(f"`{name}` must be positive and finite.")
    return diagonal


def _product(operator: Any, shaped: Callable, vector: Array) -> Array:
    """Multiply a flat `vector` by an `_operator`, which may act on it as it is `shaped`."""
    if eqx.is_array(operator):
        return operator * vector if operator.ndim == 1 else operator @ vector
    if not isinstance(operator, lx.AbstractLinearOperator):
        return ravel_pytree(operator(shaped(vector)))[0]
    flat = getattr(operator.in_structure(), "shape", None) == vector.shape
    return ravel_pytree(operator.mv(vector if flat else shaped(vector)))[0]
