"""The Fréchet derivatives of any method, as a lineax operator."""

import dataclasses
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.inverse.problem import Operator

_Kind = TypeVar("_Kind", bound=type[lx.AbstractLinearOperator])


def register_general(kind: _Kind) -> _Kind:
    """Tell lineax that operators of `kind` are real, and have no structure."""
    for question in (
        lx.is_symmetric,
        lx.is_diagonal,
        lx.is_tridiagonal,
        lx.is_lower_triangular,
        lx.is_upper_triangular,
        lx.is_positive_semidefinite,
        lx.is_negative_semidefinite,
        lx.has_unit_diagonal,
    ):
        question.register(kind, lambda _: False)
    lx.linearise.register(kind, lambda operator: operator)
    lx.conj.register(kind, lambda operator: operator)
    lx.materialise.register(kind, lambda operator: lx.MatrixLinearOperator(operator.as_matrix()))
    return kind


@register_general
class Frechet(lx.AbstractLinearOperator):
    """The derivatives of times by parameters, with `.mv(v)`, `.T` and `.as_matrix()`."""

    operator: Operator
    columns: Int[Array | np.ndarray, " parameter"]
    """Where each parameter is in the method's state."""
    count: int = eqx.field(static=True)
    transposed: bool = eqx.field(static=True, default=False)

    @property
    def shape(self) -> tuple[int, int]:
        shape = self.count, len(self.columns)
        return (shape[1], shape[0]) if self.transposed else shape

    def mv(self, vector: Float[Array, " a"]) -> Float[Array, " b"]:
        if jnp.shape(vector) != self.shape[1:]:
            raise ValueError(
                f"The operator has shape {self.shape}, the vector {jnp.shape(vector)}."
            )
        return _apply(self, vector)

    def as_matrix(self) -> Float[Array, "b a"]:
        return _matrix(self)

    def transpose(self) -> "Frechet":
        return dataclasses.replace(self, transposed=not self.transposed)

    def in_structure(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape[1:], jnp.result_type(float))

    def out_structure(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape[:1], jnp.result_type(float))


@jax.jit
def _apply(frechet: Frechet, vector: Float[Array, " a"]) -> Float[Array, " b"]:
    operator = frechet.operator

    def forward(parameters: Array) -> Array:
        state = jnp.zeros(operator.shape[1]).at[frechet.columns].add(parameters)
        return operator.product(state)[: frechet.count]

    if not frechet.transposed:
        return forward(vector)
    return jax.linear_transpose(forward, frechet.out_structure())(vector.astype(float))[0]


@jax.custom_jvp
@jax.jit
def _matrix(frechet: Frechet) -> Float[Array, "b a"]:
    rows = jnp.arange(frechet.count)
    columns, values = frechet.operator.entries(rows)
    count = len(frechet.columns)
    parameter = (
        jnp.full(frechet.operator.shape[1], count).at[frechet.columns].set(jnp.arange(count))
    )
    matrix = (
        jnp.zeros((len(rows), count)).at[rows[:, None], parameter[columns]].add(values, mode="drop")
    )
    return matrix.T if frechet.transposed else matrix


@_matrix.defjvp
def _matrix_change(primals: tuple[Frechet], tangents: tuple[Frechet]) -> tuple[Array, Array]:
    """Differentiate the matrix as the products that give its rows."""

    def by_rows(frechet: Frechet) -> Array:
        transposed = dataclasses.replace(frechet, transposed=True)
        matrix = jax.vmap(transposed.mv)(jnp.eye(frechet.count))
        return matrix.T if frechet.transposed else matrix

    return _matrix(*primals), jax.jvp(by_rows, primals, tangents)[1]
