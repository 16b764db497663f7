"""The attributes of all picks, and their derivatives, as the driver wants them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.status import Status
from jaxtomo.inverse.problem import Data, State
from jaxtomo.nip.attributes import POSITION, Attributes
from jaxtomo.nip.forward.perturb import perturb, window
from jaxtomo.nip.forward.rows import BLOCK, Rows, exact_move
from jaxtomo.nip.forward.trace import Medium, Ray, emergent, status_of, trace
from jaxtomo.nip.model import SplineModel
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.padding import bucket, pad
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, map_sharded, replicate, shardable

_FULL_ROWS = 2**21
"""The most picks × coefficients for which each pick's window is the whole model."""


class Solution(NamedTuple):
    values: Float[Array, "pick 4"]
    """The columns of `Attributes.values`, which are infinite where the ray fails."""
    status: Int[Array, " pick"]
    rows: Rows


class Forward(eqx.Module):
    """The forward problem for a set of picks.

    Its state is the coefficients, then a point for each pick, with x counted from the first knot.
    """

    v0: Float[Array, " pick"]
    origin: Float[Array, " 2"]
    spacing: Float[Array, " 2"]
    bounds: Float[Array, "2 z 1"]
    shape: tuple[int, int] = eqx.field(static=True)
    width: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, model: SplineModel, picks: Attributes, bounds: tuple[float, float] = (0, np.inf)
    ) -> "Forward":
        count, shape = len(picks), (len(model.z), len(model.x))
        size = shardable(bucket(count, 128)) if count <= BLOCK else shardable(BLOCK)
        size *= -(-count // size)
        width = shape[1]
        if size * shape[0] * shape[1] > _FULL_ROWS:
            width = min(width, 6 + int(_reach(picks, model.z[-1]) / model.spacing[1]))
        # A coefficient above the surface is not a velocity of the model, so it has no bounds.
        limits = np.where(model.z[:, None] < 0, [-np.inf, np.inf], bounds).T[..., None]
        origin, spacing = np.array([model.z[0], model.x[0]]), np.array(model.spacing)
        arrays: Any = pad(picks.v0, size, picks.v0[0]), origin, spacing, limits
        return replicate(cls(*arrays, shape=shape, width=width))

    @property
    def coefficients(self) -> int:
        return self.shape[0] * self.shape[1]

    def state(self, model: SplineModel, rows: Int[np.ndarray, " pick"]) -> Any:
        """Return the state with these `rows` of the model's points, where -1 stands for none."""
        traced = is_traced(model.velocity, model.points)
        xp: Any = jnp if traced else np
        velocity, points = (xp.asarray(a, float) for a in (model.velocity, model.points))
        points = xp.concatenate([points - np.array([model.x[0], 0, 0]), np.zeros((1, 3))])
        return xp.concatenate([velocity.ravel(), points[pad(rows, len(self.v0), -1)].ravel()])

    def parameters(self, rows: Int[np.ndarray, " pick"]) -> Int[np.ndarray, " column"]:
        """Return the parameter behind each entry of `state`; any one for a pick without a point."""
        own = self.coefficients + 3 * pad(rows, len(self.v0), -1)[:, None] + np.arange(3)
        return np.r_[np.arange(self.coefficients), np.maximum(own, 0).ravel()]

    def split(self, state: State) -> tuple[Medium, Float[Array, "pick 3"]]:
        velocity, points = jnp.split(state, [self.coefficients])
        medium = Medium.of(velocity.reshape(self.shape), self.origin[0], self.spacing)
        return medium, points.reshape(-1, 3)

    def linearise(self, state: State) -> tuple[Data, "Tangent"]:
        values, _, rows = solve(self, state)
        return _flat(values), Tangent(**vars(rows), forward=self, state=state, values=values)

    def admissible(self, state: State) -> State:
        velocity = jnp.clip(state[: self.coefficients].reshape(self.shape), *self.bounds)
        return state.at[: self.coefficients].set(velocity.ravel())


class Tangent(Rows):
    """The derivatives, together with the state at which they were taken."""

    forward: Forward
    state: State
    values: Float[Array, "pick 4"]

    def realigned(self, step: State) -> State:
        """Correct the points in `step` so that t0, the angle and x are as it predicts them.

        A step that explains a little more of M misplaces the points at second order. With precise
        picks that error outweighs the gain, and the search would converge very slowly.
        """
        values, _ = emerge(self.forward, self.state + step)
        known = jnp.isfinite(values) & jnp.isfinite(self.values)
        missed = jnp.where(known, self.values + self.mv(step).reshape(-1, 4) - values, 0)
        return step.at[self.coefficients :].add(exact_move(self.by_point, missed).ravel())


def _reach(picks: Attributes, depth: float) -> float:
    """Estimate how far a ray may run sideways. In flat layers it runs R_NIP × sin(angle)."""
    sideways = np.abs(picks.radius * np.sin(np.radians(picks.angle)))[picks.status == Status.OK]
    return float(np.clip(1.3 * sideways.max(initial=0), 1.25 * depth, 4 * depth))


@program
def emerge(forward: Forward, state: State) -> tuple[Float[Array, "pick 4"], Int[Array, " pick"]]:
    """Compute the values and the status of `solve` without derivatives, at a third of its cost."""

    def one(medium: Medium, pick: tuple[Array, Array]) -> tuple[Array, Array]:
        return _outcome(medium, trace(medium, pick[0]), *pick, forward.width)

    medium, points = forward.split(state)
    return _placed(forward, *map_sharded(one, medium, (points, forward.v0)))


@program
def solve(forward: Forward, state: State) -> Solution:
    def one(medium: Medium, pick: tuple[Array, Array]) -> tuple[Array, ...]:
        ray = trace(medium, pick[0])
        values, status = _outcome(medium, ray, *pick, forward.width)
        derivatives = perturb(medium, ray, *pick, forward.width)
        return values, status, *(jnp.where(status == Status.OK, part, 0) for part in derivatives)

    medium, points = forward.split(state)
    values, status, *derivatives = map_sharded(one, medium, (points, forward.v0))
    return Solution(*_placed(forward, values, status), Rows(*derivatives, columns=forward.shape[1]))


def _outcome(medium: Medium, ray: Ray, point: Array, v0: Array, width: int) -> tuple[Array, Array]:
    values, status = emergent(ray, v0), status_of(ray, point, v0)
    valid = window(medium, ray, width)[1] & jnp.isfinite(values).all()
    status = jnp.where((status == Status.OK) & ~valid, jnp.int32(Status.UNREACHED), status)
    return jnp.where(status == Status.OK, values, jnp.inf), status


def _placed(forward: Forward, values: Array, status: Array) -> tuple[Array, Array]:
    return all_gather((values.at[:, POSITION].add(forward.origin[1]), status))


@program
def _flat(values: Float[Array, "pick 4"]) -> Data:
    return values.ravel()
