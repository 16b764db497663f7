"""Times, and their Fréchet operator, as functions that JAX can differentiate."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.inverse.combined import Sparse
from jaxtomo.layered.forward.curvature import Point, curvature
from jaxtomo.layered.forward.ends import with_ends
from jaxtomo.layered.forward.solve import Forward, Kept, Solution, State, solve
from jaxtomo.runtime.autodiff.first import constant_call
from jaxtomo.runtime.autodiff.second import product, with_derivatives
from jaxtomo.runtime.batches import member_by_member
from jaxtomo.runtime.constant import is_traced

Times = Float[Array, " pick"]


class Differentiable(Forward):
    """A forward problem whose times JAX can differentiate twice, and its operator once."""

    count: int = eqx.field(static=True)
    """The number of picks."""
    kept: Kept | None = None
    ends: Float[Array, "2 pick 2"] | None = None
    """The sources and the receivers relative to the frame's origin, if they are variables."""

    def times(self, state: State) -> Times:
        return _times(self, state)

    def linearise(self, state: State) -> tuple[Times, "Jacobian"]:
        forward, solution = constant_call(_solved, self, state)
        if not is_traced(used := self.survey.gathers.used):
            solution = solution._replace(rows=solution.rows.trimmed(np.asarray(used)))
        point = jnp.asarray(state) if self.ends is None else jnp.append(state, self.ends)
        derivatives = _Derivatives(
            Forward(forward.frame, forward.survey, forward.size), solution, self.count
        )
        return with_derivatives(derivatives, point, solution.time), Jacobian(derivatives, point)

    def solve(self, state: State) -> tuple["Differentiable", Solution]:
        """Solve, and return the problem with its sensors in their places too."""
        if any(self.survey.motion):
            assert self.ends is not None
            self = replace(self, survey=with_ends(self.survey, self.ends / self.size))
        return self, solve(self, state, self.kept)


_solved = member_by_member(Differentiable.solve)
# The rows of a whole batch would take much memory, so a call that needs none returns none.
_plain_times = member_by_member(lambda forward, state: forward.solve(state)[1].time)
_times = jax.custom_jvp(_plain_times)


@_times.defjvp
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Times, Times]:
    (times, jacobian), (moved, change) = primals[0].linearise(primals[1]), tangents
    change = change if moved.ends is None else jnp.append(change, moved.ends)
    return times, product(jacobian.derivatives, jacobian.point, change)


class _Derivatives(eqx.Module):
    forward: Forward
    solution: Solution
    count: int = eqx.field(static=True)

    def first(self, direction: Point) -> Times:
        """A time grows by the slowness vector along a receiver's move, and against a source's."""
        rows, arrivals = self.solution.rows, self.solution.arrivals
        total = rows.product(direction[: len(rows.scale)])
        if len(direction) == len(rows.scale):
            return total
        moves = direction[len(rows.scale) :].reshape(2, self.count, 2)
        vectors = jnp.stack([-arrivals.leaving, arrivals.arriving]).reshape(2, -1, 2)
        unit = (
            rows.weights.sum(axis=0)
            * (self.solution.time > 0)
            * rows.scale[self.forward.frame.nodes]
        )
        moved = (vectors[:, rows.between[0, : self.count]] * moves).sum(axis=(0, 2))
        return total + unit * jnp.pad(moved, (0, len(total) - self.count))

    def second(self, point: Point) -> Callable[[Point], "_Padded"]:
        along = curvature(self.forward, self.solution, point, self.count)
        padding = len(self.solution.time) - self.count
        return lambda direction: _Padded(along(direction), padding)


class _Padded(eqx.Module):
    rows: Sparse
    padding: int = eqx.field(static=True)

    def product(self, vector: Point) -> Times:
        return jnp.pad(self.rows.product(vector), (0, self.padding))

    def rmv(self, vector: Times) -> Point:
        return self.rows.rmv(vector[: len(vector) - self.padding])


class Jacobian(eqx.Module):
    """The derivatives of the times by the state, as an `Operator` that depends on the `point`."""

    derivatives: _Derivatives
    point: Point

    @property
    def shape(self) -> tuple[int, int]:
        return self.derivatives.solution.rows.shape

    def product(self, vector: State) -> Times:
        return product(
            self.derivatives, self.point, jnp.pad(vector, (0, len(self.point) - len(vector)))
        )

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        return self.derivatives.solution.rows.entries(rows)
