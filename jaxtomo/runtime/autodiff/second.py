"""A product with analytic first derivatives that JAX can differentiate once more, in either mode.

A `custom_jvp` is lost when JAX transposes it, so the product is a primitive. It costs a gradient
nothing. Its derivative needs only forward mode, since each datum's Hessian is symmetric.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxtomo.runtime.autodiff.first import refusing
from jaxtomo.runtime.callables import hoisted


class Derivatives(Protocol):
    """A pytree with the derivatives of some data at a point. JAX takes it for a constant."""

    def first(self, direction: Array) -> Array:
        """Multiply the Jacobian by `direction`, in operations that JAX can transpose."""
        ...

    def second(self, point: Array) -> Callable[[Array], Any]:
        """Return the function from a direction to the change of the Jacobian, as an operator."""
        ...


def product(derivatives: Derivatives, point: Array, direction: Array) -> Array:
    """Multiply the Jacobian at `point` by `direction`."""
    leaves, tree = jax.tree.flatten(derivatives)
    return _product.bind(direction, point, *leaves, tree=tree, transposed=False, axes=())


@jax.custom_jvp
def with_derivatives(derivatives: Derivatives, point: Array, data: Array) -> Array:
    """Return `data`, as a function of the `point` at which they were computed."""
    return data


@with_derivatives.defjvp
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return with_derivatives(*primals), product(primals[0], primals[1], tangents[1])


_product = Primitive("jacobian_product")
_second_order_only = refusing("Traveltimes have first and second derivatives, and no third.")


def _mapped(function: Callable, axes: tuple) -> Callable:
    """Apply each `jax.vmap` that the primitive has met."""
    for own in axes:
        function = jax.vmap(function, own)
    return function


@partial(jax.jit, static_argnames=("tree", "transposed", "axes"))
def _multiply(*arguments: Array, tree: Any, transposed: bool, axes: tuple) -> Array:
    def one(vector: Array, point: Array, *leaves: Array) -> Array:
        first = tree.unflatten(leaves).first
        return jax.linear_transpose(first, point)(vector)[0] if transposed else first(vector)

    return _mapped(one, axes)(*arguments)


@partial(jax.jit, static_argnames=("tree", "transposed", "axes"))
def _curve(change: Array, *arguments: Array, tree: Any, transposed: bool, axes: tuple) -> Array:
    """Return the change of the product for a `change` of the point, to which it is linear."""

    def one(change: Array, vector: Array, point: Array, *leaves: Array) -> Array:
        along = tree.unflatten(leaves).second(_second_order_only(point))
        if not transposed:
            return along(vector).product(change)

        # One direction at a time, since the rows of many would fill the memory.
        pull = hoisted(lambda v: along(v).rmv(vector), change)
        pulled = jax.custom_batching.sequential_vmap(lambda pull, v: pull(v))
        # This tells JAX that the function is its own transpose. It never uses the matrix.
        return lax.custom_linear_solve(
            lambda v: v, change, lambda _, v: pulled(pull, v), symmetric=True
        )

    return _mapped(one, tuple((own[1], *own) for own in axes))(change, *arguments)


def _jvp(primals: tuple, tangents: tuple, **settings: Any) -> tuple[Array, Array]:
    found, changes = _product.bind(*primals, **settings), []
    if not isinstance(tangents[0], ad.Zero):
        changes.append(_product.bind(tangents[0], *primals[1:], **settings))
    if not isinstance(tangents[1], ad.Zero):
        changes.append(_curve(tangents[1], *primals, **settings))
    return found, sum(changes[1:], changes[0]) if changes else jnp.zeros_like(found)


def _transpose(cotangent: Any, _: Any, *rest: Array, transposed: bool, **settings: Any) -> list:
    cotangent = ad.instantiate_zeros(cotangent)
    return [
        _product.bind(cotangent, *rest, transposed=not transposed, **settings),
        *[None] * len(rest),
    ]


def _batch(arguments: tuple, given: tuple, *, axes: tuple, **settings: Any) -> tuple[Array, int]:
    pairs = list(zip(arguments, given, strict=True))
    size = next(one.shape[axis] for one, axis in pairs if axis is not None)
    vector = batching.bdim_at_front(*pairs[0], size)
    return _product.bind(vector, *arguments[1:], axes=(*axes, (0, *given[1:])), **settings), 0


def _shape(*arguments: Any, **settings: Any) -> Any:
    shapes = (jax.ShapeDtypeStruct(one.shape, one.dtype) for one in arguments)
    found = _multiply.eval_shape(*shapes, **settings)
    return ShapedArray(found.shape, found.dtype)


_product.def_impl(_multiply)
_product.def_abstract_eval(_shape)
mlir.register_lowering(_product, mlir.lower_fun(_multiply, multiple_results=False))
ad.primitive_jvps[_product] = _jvp
ad.primitive_transposes[_product] = _transpose
batching.primitive_batchers[_product] = _batch
