"""What the driver sees of a method: predicted data, and their derivatives by the unknowns."""

from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.inverse.cg import Vector
from jaxtomo.kernel import add_up, replicate, take

State = Float[Array, " column"]
Data = Float[Array, " datum"]


class Operator(Protocol):
    """Derivatives of the data by a method's state."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def product(self, vector: State) -> Data:
        """The same as `mv`, in operations that JAX can differentiate and transpose."""
        ...

    def mv(self, vector: State) -> Data: ...

    def rmv(self, vector: Data) -> State: ...

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Columns and values of some rows. Values in a repeated column add up."""
        ...


class Method(Protocol):
    """A pytree that maps a flat state, such as velocities and depths, to data."""

    def linearise(self, state: State) -> tuple[Data, Operator]:
        """The predicted data, infinite where there is no prediction, and their derivatives."""
        ...

    def admissible(self, state: State) -> State:
        """The nearest state that makes a valid model."""
        ...


class Unknowns(eqx.Module):
    """How the vector that the driver adjusts sets a method's state and the statics.

    An unknown is the logarithm of a bounded velocity, a plain entry of the state, or a delay. The
    last unknown is always zero, and stands for none.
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

    def values(self, vector: Vector) -> tuple[Vector, Vector]:
        """What each unknown stands for, and the derivative of that."""
        bounded = self.upper > 0
        upper = jnp.where(bounded, self.upper, 1)
        share = jax.nn.sigmoid(vector)
        span = upper - self.lower
        return (
            jnp.where(bounded, self.lower + span * share, vector),
            jnp.where(bounded, span * share * (1 - share), 1),
        )

    def delay(self, vector: Vector) -> Data:
        return sum((take(vector, index) for index in self.delays), jnp.zeros(self.delays.shape[1]))

    def state(self, vector: Vector) -> State:
        return jnp.where(self.slot == len(vector) - 1, self.base, self.values(vector)[0][self.slot])


def unbounded(velocity: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The unknown for `velocity`: its logarithm, but for a constant, away from the bounds."""
    velocity = np.clip(
        velocity, lower + 1e-3 * (upper - lower) * lower / upper, upper - 1e-3 * (upper - lower)
    )
    return np.log((velocity - lower) / (upper - velocity))


class Jacobian(eqx.Module):
    """Derivatives of the data by the unknowns."""

    operator: Operator
    unknowns: Unknowns
    chain: Vector

    def mv(self, vector: Vector) -> Data:
        unknowns = self.unknowns
        vector = (self.chain * vector).at[-1].set(0)
        return self.operator.mv(take(vector, unknowns.slot)) + unknowns.delay(vector)

    def rmv(self, vector: Data) -> Vector:
        unknowns = self.unknowns
        result = jnp.where(unknowns.column < 0, 0, self.operator.rmv(vector)[unknowns.column])
        result = sum((add_up(len(result), index, vector) for index in unknowns.delays), result)
        return (self.chain * result).at[-1].set(0)

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        columns, values = self.operator.entries(rows)
        delays = self.unknowns.delays.T[rows]
        columns = jnp.concatenate([self.unknowns.slot[columns], delays], axis=1)
        values = jnp.concatenate([values, jnp.ones(delays.shape)], axis=1)
        return columns, values * self.chain.at[-1].set(0)[columns]


class Linearisation(NamedTuple):
    predicted: Data
    jacobian: Jacobian


class Problem(eqx.Module):
    method: Method
    unknowns: Unknowns
    observed: Data
    error: Data
    used: Bool[Array, " datum"]

    def linearise(self, vector: Vector | np.ndarray) -> Linearisation:
        # The method is called apart, so that one compiled program serves all sets of unknowns.
        state, chain, delay = _expand(self.unknowns, replicate(vector))
        predicted, operator = self.method.linearise(state)
        return Linearisation(_add(predicted, delay), Jacobian(operator, self.unknowns, chain))

    def admissible(self, vector: Vector) -> Vector:
        unknowns = self.unknowns
        state = self.method.admissible(unknowns.state(vector))
        plain = (unknowns.column >= 0) & (unknowns.upper == 0)
        return jnp.where(plain, state[unknowns.column], vector)


_add = jax.jit(jnp.add)


@jax.jit
def _expand(unknowns: Unknowns, vector: Vector) -> tuple[State, Vector, Data]:
    return unknowns.state(vector), unknowns.values(vector)[1], unknowns.delay(vector)
