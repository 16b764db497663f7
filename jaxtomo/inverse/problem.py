"""What the Gauss-Newton loop sees of a method: predicted data, and their derivatives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.sparse import csr_array, diags_array, vstack

from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.primitives import scatter_add, take
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

State = Float[Array, " column"]
Data = Float[Array, " datum"]

_SHARPNESS = 4
"""This power of a velocity is a logistic function of its unknown, which is then within 3 % of its
logarithm, in slope, up to 0.4 of the upper bound. A prior's deviation is that of log velocity."""


class Operator(Protocol):
    """Derivatives of the data by a method's state."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def product(self, vector: State) -> Data:
        """Multiply as `mv` does, in operations that JAX can differentiate and transpose."""
        ...

    def mv(self, vector: State) -> Data: ...

    def rmv(self, vector: Data) -> State: ...

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Return the columns and values of some rows. Values in a repeated column add up."""
        ...


class Near(NamedTuple):
    """The derivatives at the last point of a search, and whether the next is close to that."""

    operator: Any
    close: Bool[Array, ""]


class ForwardProblem(Protocol):
    """A pytree that maps a flat state, such as velocities and depths, to data.

    If its data are rough, it also has `converged()`, which returns it with the finest tolerances.
    If `stack` can pad it, it has `aligned`, as the layered method's does. If it has second
    derivatives, it has `differentiable()`, and its `linearise` takes a `Near` too.
    """

    def linearise(self, state: State) -> tuple[Data, Operator]:
        """Return the predicted data, infinite where there is none, and their derivatives."""
        ...

    def admissible(self, state: State) -> State:
        """Return the nearest state that makes a valid model."""
        ...


class Unknowns(eqx.Module):
    """How the vector that the loop adjusts sets a method's state and the statics.

    An unknown is the logarithm of a bounded velocity, a plain entry of the state, or a delay. The
    last unknown is always zero, and fixed entries point to it.
    """

    base: State
    slot: Int[Array, " column"]
    """The unknown behind each entry of the state."""
    column: Int[Array, " unknown"]
    """The entry that each unknown sets, or -1."""
    lower: Vector
    upper: Vector
    """Bounds of a velocity; `upper` is zero for other unknowns."""
    delays: Int[Array, "end datum"]
    """The unknowns that are added to each datum: a source's and a receiver's, or none."""
    offset: State | None = None
    """If several entries share an unknown, the amount by which each exceeds its value."""

    def values(self, vector: Any) -> tuple[Vector, Vector]:
        """Return the physical value of each unknown and its derivative, in NumPy if given NumPy."""
        xp = _namespace(vector, self.upper)
        bounded, upper, floor = self._bounds(xp)
        share = 1 / (1 + xp.exp(-xp.clip(_SHARPNESS * vector, -70, 70)))
        power = floor + (1 - floor) * share
        velocity = upper * power ** (1 / _SHARPNESS)
        slope = velocity * ((1 - floor) * share / power) * (1 - share)
        return xp.where(bounded, velocity, vector), xp.where(bounded, slope, 1)

    def vector(self, values: Any) -> Vector:
        """Invert `values`. Away from the bounds, the result is log velocity plus a constant."""
        xp = _namespace(values, self.upper)
        bounded, upper, floor = self._bounds(xp)
        margin = 1e-3 * (1 - floor)
        power = (xp.where(bounded, xp.maximum(values, 0), 1) / upper) ** _SHARPNESS
        power = xp.clip(power, floor * (1 + margin), 1 - margin)
        return xp.where(bounded, xp.log((power - floor) / (1 - power)) / _SHARPNESS, values)

    def _bounds(self, xp: Any) -> tuple[Any, Any, Any]:
        bounded = self.upper > 0
        upper = xp.where(bounded, self.upper, 1)
        return bounded, upper, xp.where(bounded, self.lower / upper, 0.5) ** _SHARPNESS

    def delay(self, vector: Vector) -> Data:
        return sum((take(vector, index) for index in self.delays), jnp.zeros(self.delays.shape[1]))

    def state(self, vector: Vector) -> State:
        state = self.values(vector)[0][self.slot]
        state = state if self.offset is None else state + self.offset
        return jnp.where(self.slot == len(vector) - 1, self.base, state)


def _namespace(*arrays: Any) -> Any:
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


class Jacobian(eqx.Module):
    """Derivatives of the data by the unknowns."""

    operator: Operator
    unknowns: Unknowns
    chain: Vector

    def mv(self, vector: Vector) -> Data:
        return self._through(self.operator.mv, vector)

    def product(self, vector: Vector) -> Data:
        """Multiply as `mv` does, in operations that JAX can transpose."""
        return self._through(self.operator.product, vector)

    def _through(self, multiply: Callable[[State], Data], vector: Vector) -> Data:
        vector = self.chain.at[-1].set(0) * vector
        return multiply(take(vector, self.unknowns.slot)) + self.unknowns.delay(vector)

    def rmv(self, vector: Data) -> Vector:
        return self._back(self.operator.rmv(vector), vector)

    def normal(self, weight: Data) -> Callable[[Vector], Vector]:
        """Return the product with Gᵀ diag(`weight`) G, using the operator's own if it has one."""
        if not (own := getattr(self.operator, "normal", None)):
            return lambda vector: self.rmv(weight * self.mv(vector))
        through, unknowns = own(weight), self.unknowns

        def multiply(vector: Vector) -> Vector:
            vector = self.chain.at[-1].set(0) * vector
            delay = unknowns.delay(vector) if len(unknowns.delays) else None
            by_state, data = through(take(vector, unknowns.slot), delay)
            return self._back(by_state, weight * data)

        return multiply

    def _back(self, by_state: State, by_datum: Data) -> Vector:
        column = self.unknowns.column
        by_delay = sum(scatter_add(len(column), index, by_datum) for index in self.unknowns.delays)
        if self.unknowns.offset is None:
            by_unknown = jnp.where(column < 0, 0, by_state[column])
        else:
            by_unknown = scatter_add(len(column), self.unknowns.slot, by_state)
        return (self.chain * (by_unknown + by_delay)).at[-1].set(0)

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        columns, values = self.operator.entries(rows)
        delays = self.unknowns.delays.T[rows]
        columns = jnp.concatenate([self.unknowns.slot[columns], delays], axis=1)
        values = jnp.concatenate([values, jnp.ones(delays.shape)], axis=1)
        return columns, values * self.chain.at[-1].set(0)[columns]

    def sparse(self, rows: Int[np.ndarray, " row"], scale: Float[np.ndarray, " row"]) -> csr_array:
        """Bring some rows to the host, each multiplied by its `scale`."""
        if own := self._host_rows:
            matrix = self._by_unknown(own(rows), rows)
        else:
            starts = range(0, len(rows), _CHUNK)
            matrix = vstack([self._fetched(rows[start : start + _CHUNK]) for start in starts])
        matrix = csr_array(diags_array(scale) @ matrix)
        matrix.sum_duplicates()
        return matrix

    def call_programs(self) -> None:
        """Call the program that `sparse` needs, if any, for `precompile`."""
        if not self._host_rows:
            _entries(self, np.zeros(_CHUNK, int))

    @property
    def _host_rows(self) -> Callable[[np.ndarray], csr_array] | None:
        """The operator's own way to read rows, if it has one and they are in the host's memory."""
        at_hand = on_cpu() and jax.process_count() == 1
        return getattr(self.operator, "host_rows", None) if at_hand else None

    def _by_unknown(self, by_state: csr_array, rows: Int[np.ndarray, " row"]) -> csr_array:
        """Do on the host what `entries` does to the rows of the operator."""
        chain, slot = np.r_[np.asarray(self.chain)[:-1], 0], np.asarray(self.unknowns.slot)

        def chained(index: np.ndarray) -> csr_array:
            entries = chain[index], index, np.arange(len(index) + 1)
            return csr_array(entries, (len(index), len(chain)))

        delays = np.asarray(self.unknowns.delays)[:, rows]
        return sum(map(chained, delays), by_state @ chained(slot))

    def _fetched(self, rows: Int[np.ndarray, " row"]) -> csr_array:
        """Fetch the `entries` of a few rows, padded so that one compiled program serves."""
        columns, values = (np.asarray(a)[: len(rows)] for a in _entries(self, pad(rows, _CHUNK)))
        nonzero = values != 0
        entries = values[nonzero], columns[nonzero], np.r_[0, np.cumsum(nonzero.sum(axis=1))]
        return csr_array(entries, (len(rows), len(self.chain)))


_CHUNK = 128
_entries = program(Jacobian.entries)


class Linearisation(NamedTuple):
    predicted: Data
    jacobian: Jacobian


class Problem(eqx.Module):
    method: ForwardProblem
    unknowns: Unknowns
    observed: Data
    error: Data
    used: Bool[Array, " datum"]
    timed: Bool[Array, " datum"] | None = None
    """Which data are times, if not all are."""
    picked: Bool[Array, " datum"] | None = None
    """Which data are picks, if not all are. The noise level applies to their errors alone."""

    def true_error(self, noise: Any) -> Any:
        """Return the errors at a `noise` level, in NumPy unless they or it are traced."""
        xp = namespace(self.error, noise)
        factor = noise if self.picked is None else xp.where(xp.asarray(self.picked), noise, 1)
        return factor * xp.asarray(self.error)

    def linearise(self, vector: Vector | np.ndarray, near: Near | None = None) -> Linearisation:
        # The method is called apart, so that one compiled program serves all sets of unknowns.
        state, chain, delay = _expand(self.unknowns, replicate(vector))
        method: Any = self.method
        predicted, operator = method.linearise(state, *[near] * hasattr(method, "differentiable"))
        return Linearisation(_add(predicted, delay), Jacobian(operator, self.unknowns, chain))

    def converged(self) -> "Problem":
        """Return the same problem with data that are smooth enough for finite differences."""
        finest = getattr(self.method, "converged", None)
        return replace(self, method=finest()) if finest else self

    def curvature(self, vector: Vector, weights: Data) -> Callable[[Vector], Vector]:
        """Return the product with the Hessian of the `weights` times the data; zero if unknown."""
        if not (differentiable := getattr(self.method, "differentiable", None)):
            return jnp.zeros_like
        problem = replace(self, method=differentiable())

        def gradient(vector: Vector) -> Vector:
            return jax.linear_transpose(problem.linearise(vector).jacobian.product, vector)(
                weights
            )[0]

        return jax.linearize(gradient, vector)[1]

    def residuals(self, here: Linearisation) -> tuple[Int[np.ndarray, " row"], np.ndarray]:
        """Return, on the host, the rows that are used and reached, and their residuals."""
        predicted = np.asarray(here.predicted, float)
        rows = np.flatnonzero(np.asarray(self.used) & np.isfinite(predicted))
        return rows, np.asarray(self.observed)[rows] - predicted[rows]

    def admissible(self, vector: Vector) -> Vector:
        unknowns = self.unknowns
        state = self.method.admissible(unknowns.state(vector))
        plain = (unknowns.column >= 0) & (unknowns.upper == 0)
        return jnp.where(plain, state[unknowns.column], vector)


@program
def _add(predicted: Data, delay: Data) -> Data:
    return predicted + delay


@program
def _expand(unknowns: Unknowns, vector: Vector) -> tuple[State, Vector, Data]:
    return unknowns.state(vector), unknowns.values(vector)[1], unknowns.delay(vector)
