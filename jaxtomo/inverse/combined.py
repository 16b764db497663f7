"""Several kinds of data as one problem, and the operators that this takes."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.inverse.problem import Data, Operator, State
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.primitives import scatter_add
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate


class Sparse(eqx.Module):
    """An operator with a few entries in each row."""

    columns: Int[Array, "row entry"]
    values: Float[Array, "row entry"]
    width: int = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.width

    def product(self, vector: State) -> Data:
        return (self.values * vector[self.columns]).sum(axis=1)

    def mv(self, vector: State) -> Data:
        return self.product(vector)

    def rmv(self, vector: Data) -> State:
        return scatter_add(self.width, self.columns, self.values * vector[:, None])

    def entries(self, rows: Int[Array, "..."]) -> tuple[Array, Array]:
        return self.columns[rows], self.values[rows]


class Chained(eqx.Module):
    """The chain rule: the product of the `outer` operator and the `inner` one."""

    outer: Operator
    inner: Sparse

    @property
    def shape(self) -> tuple[int, int]:
        return self.outer.shape[0], self.inner.width

    def product(self, vector: State) -> Data:
        return self.outer.product(self.inner.product(vector))

    def mv(self, vector: State) -> Data:
        return self.outer.mv(self.inner.mv(vector))

    def rmv(self, vector: Data) -> State:
        return self.inner.rmv(self.outer.rmv(vector))

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        between, values = self.outer.entries(rows)
        columns, factors = self.inner.entries(between)
        return columns.reshape(len(rows), -1), (values[..., None] * factors).reshape(len(rows), -1)


class Stacked(eqx.Module):
    """The rows of several operators on one state, in the order of `Joint.position`."""

    parts: tuple[Operator, ...]
    position: Int[Array, " datum"]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.position), self.parts[0].shape[1]

    def product(self, vector: State) -> Data:
        return _in_order([part.product(vector) for part in self.parts], self.position, 0)

    def mv(self, vector: State) -> Data:
        return _in_order([part.mv(vector) for part in self.parts], self.position, 0)

    def rmv(self, vector: Data) -> State:
        ends = np.cumsum([part.shape[0] for part in self.parts])
        shares = jnp.split(scatter_add(ends[-1] + 1, self.position, vector), ends)
        return jnp.asarray(
            sum(part.rmv(own) for part, own in zip(self.parts, shares, strict=False))
        )

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        found, rows = [], self.position[rows]
        for part in self.parts:
            own = (rows >= 0) & (rows < part.shape[0])
            columns, values = part.entries(jnp.where(own, rows, 0))
            found.append((columns, values * own[:, None]))
            rows = rows - part.shape[0]
        columns, values = (jnp.concatenate(some, axis=1) for some in zip(*found, strict=True))
        return columns, values


class Joint(eqx.Module):
    """Several kinds of data. Each part has `linearise` and `converged`, as a `ForwardProblem`."""

    parts: tuple[Any, ...]
    position: Int[Array | np.ndarray, " datum"]
    """The index of each datum among those of all the parts, or one past the last for padding."""

    @classmethod
    def of(cls, parts: list[tuple[Any, Int[np.ndarray, " own"]]], size: int) -> "Joint":
        """Join `parts`, each with a padded `size`, and paired with the indices of its data."""
        position, first = np.zeros(sum(len(rows) for _, rows in parts), np.int32), 0
        for part, rows in parts:
            position[rows] = first + np.arange(len(rows))
            first += part.size
        return cls(tuple(part for part, _ in parts), pad(position, size, first))

    def converged(self) -> "Joint":
        return replace(self, parts=tuple(part.converged() for part in self.parts))

    def linearise(self, state: State | np.ndarray) -> tuple[Data, Stacked]:
        data, operators = zip(*(part.linearise(state) for part in self.parts), strict=True)
        position = replicate(self.position)
        return _predicted(list(data), position), Stacked(operators, position)


def _in_order(parts: list[Data], position: Int[Array, " datum"], padding: float) -> Data:
    return jnp.concatenate([*parts, jnp.full(1, padding, parts[0].dtype)])[position]


@program
def _predicted(parts: list[Data], position: Int[Array, " datum"]) -> Data:
    return _in_order(parts, position, jnp.inf)
