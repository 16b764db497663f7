"""Values with an analytic first derivative, and no higher one."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
from jax.core import eval_context
from jaxtyping import Array, PyTree

from jaxtomo.runtime.constant import is_traced, known


def first_order(
    linearise: Callable[[Any], tuple[Any, Callable[[Any], Any]]],
    arguments: PyTree,
    plain: Callable[[Any], Any] | None = None,
) -> Any:
    """Return the values of `linearise(arguments)`, with its derivative and no higher one.

    The derivative is a linear function of changes in `arguments`, which JAX must be able to
    transpose. `linearise` may not close over anything that is being differentiated. `plain` gives
    the values alone, if that is cheaper.
    """

    @jax.custom_jvp
    def values(arguments: PyTree) -> Array:
        return plain(arguments) if plain else linearise(arguments)[0]

    @values.defjvp
    def differentiate(primals: tuple[PyTree], tangents: tuple[PyTree]) -> tuple[Array, Array]:
        traced = is_traced(*jax.tree.leaves(primals))
        # Known values reuse the program that was compiled for plain calls.
        with nullcontext() if traced else eval_context():
            found, derivative = linearise(first_order_only(primals[0]) if traced else primals[0])
        return found, derivative(tangents[0])

    return values(arguments)


def constant_call(function: Callable[..., Any], *arguments: PyTree) -> Any:
    """Call `function` without derivatives. Known values reuse the programs of plain calls."""
    arguments = known(arguments)
    if is_traced(*jax.tree.leaves(arguments)):
        return function(*jax.lax.stop_gradient(arguments))
    with eval_context():
        return function(*arguments)


def refusing(message: str) -> Callable[[PyTree], PyTree]:
    """Return an identity that raises with `message` if its argument is being differentiated."""

    @jax.custom_jvp
    def identity(arguments: PyTree) -> PyTree:
        return arguments

    @identity.defjvp
    def refuse(primals: tuple[PyTree], tangents: tuple[PyTree]) -> tuple[PyTree, PyTree]:
        raise NotImplementedError(message)

    return identity


first_order_only = refusing(
    "This call has first derivatives only, so neither its gradient nor its Fréchet operator can be "
    "differentiated. Only the times of a layered model have second derivatives. For a Gauss-Newton "
    "Hessian, use `G.T.mv(G.mv(v))` with `G = jaxtomo.frechet(model, picks)`."
)
"""The arguments of whatever computes a first derivative pass through this."""
refuse_derivative = refusing(
    "An Inversion has derivatives by its arguments `observed`, `start` and `weight`, and not "
    "by `error` or its own arrays."
)
