"""The Fréchet matrix: for each pick, a window of coefficients and its own reflection point."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.inverse.problem import Data, State
from jaxtomo.nip.attributes import ANGLE, POSITION, TIME, M

BLOCK = 1024
"""The number of picks that are expanded to full rows at a time."""

_KINEMATIC = np.array([TIME, ANGLE, POSITION], np.int32)


class Rows(eqx.Module):
    """The derivatives of the attributes, pick by pick, in the order of a model's parameters."""

    by_velocity: Float[Array, "pick attribute z width"]
    by_point: Float[Array, "pick attribute 3"]
    first: Int[Array, " pick"]
    """The column of coefficients at which each window starts."""
    columns: int = eqx.field(static=True)

    @property
    def coefficients(self) -> int:
        return self.by_velocity.shape[2] * self.columns

    @property
    def shape(self) -> tuple[int, int]:
        picks, attributes, _ = self.by_point.shape
        return picks * attributes, self.coefficients + 3 * picks

    def product(self, vector: State) -> Data:
        moved = self.by_point * vector[self.coefficients :].reshape(-1, 1, 3)
        return (self.of_velocity(vector[: self.coefficients]) + moved.sum(axis=2)).ravel()

    def of_velocity(self, change: Float[Array, " coefficient"]) -> Float[Array, "pick attribute"]:
        """Multiply by a `change` of the coefficients alone."""
        _, _, rows, width = self.by_velocity.shape
        starts = np.arange(self.columns - width + 1)
        windows = change.reshape(rows, -1)[:, starts[:, None] + np.arange(width)].swapaxes(0, 1)
        # One matrix product with every window is quicker than fetching each pick's own.
        every = jnp.matmul(
            self.by_velocity.reshape(-1, rows * width),
            windows.reshape(len(starts), -1).T,
            precision="highest",
        ).reshape(*self.by_point.shape[:2], -1)
        return jnp.where(self.first[:, None, None] == starts, every, 0).sum(axis=2)

    mv = product

    def rmv(self, vector: Data) -> State:
        like = jax.ShapeDtypeStruct(self.shape[1:], vector.dtype)
        return jax.linear_transpose(self.product, like)(vector)[0]

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        _, attributes, levels, width = self.by_velocity.shape
        pick, attribute = jnp.divmod(rows, attributes)
        window = (np.arange(levels)[:, None] * self.columns + np.arange(width)).ravel()
        own = self.coefficients + 3 * pick[:, None] + np.arange(3)
        values = self.by_velocity[pick, attribute].reshape(len(rows), -1)
        return (
            jnp.concatenate([self.first[pick, None] + window, own], axis=1),
            jnp.concatenate([values, self.by_point[pick, attribute]], axis=1),
        )

    def times(self) -> "Rows":
        """Return the rows of t0 alone."""
        return Rows(self.by_velocity[:, :1], self.by_point[:, :1], self.first, self.columns)

    def normal(
        self, mixture: Float[Array, "pick attribute"]
    ) -> Float[Array, "coefficient coefficient"]:
        """Return GᵀG, where each pick's row of G is this `mixture` of its velocity derivatives."""
        count, width = len(self.first), self.by_velocity.shape[3]
        blocks = max(count // BLOCK, 1)
        while count % blocks:
            blocks -= 1

        def add(block: Array, total: Array) -> Array:
            # A block takes picks at a constant stride, so that each device has its share of it.
            rows, mix, first = (
                lax.dynamic_index_in_dim(a.reshape(-1, blocks, *a.shape[1:]), block, 1, False)
                for a in (self.by_velocity, mixture, self.first)
            )
            mixed = sum(mix[:, a, None, None] * rows[:, a] for a in range(rows.shape[1]))
            if width < self.columns:
                place = first[:, None, None] + np.arange(width)[:, None] == np.arange(self.columns)
                mixed = jnp.matmul(mixed, place.astype(total.dtype), precision="highest")
            full = jnp.reshape(mixed, (len(first), -1))
            return total + jnp.matmul(full.T, full, precision="highest")

        return lax.fori_loop(0, blocks, add, jnp.zeros((self.coefficients,) * 2))


class Elimination(NamedTuple):
    """Each pick's least-squares problem for its own reflection point, solved in closed form.

    A point can always fit t0, the angle and x. That leaves one datum for each pick to constrain
    the velocity: whether its NIP wave focuses.
    """

    root: Float[Array, "pick 4"]
    """One over each attribute's error."""
    inverse: Float[Array, "pick 3 3"]
    """The map from changes of t0, the angle and x, in errors, to the move that makes them."""
    to_m: Float[Array, "pick 3"]
    """The map from the same changes to the change of M, in errors."""

    @classmethod
    def of(
        cls, by_point: Float[Array, "pick 4 3"], weight: Float[Array, "pick 4"]
    ) -> "Elimination":
        root = jnp.sqrt(jnp.maximum(weight, 1e-10 * weight.max(axis=0)))
        weighted = root[:, :, None] * by_point
        inverse = _kinematic_inverse(weighted)
        return cls(root, inverse, (weighted[:, M, :, None] * inverse).sum(axis=1))

    @property
    def _length(self) -> Float[Array, "pick 1"]:
        return jnp.sqrt(1 + (self.to_m**2).sum(axis=1, keepdims=True))

    @property
    def focusing(self) -> Float[Array, "pick 4"]:
        """The mixture of attributes, with unit error, that no move of the point can change."""
        mixture = jnp.ones_like(self.root).at[:, _KINEMATIC].set(-self.to_m)
        return mixture * self.root / self._length

    def best_move(self, residual: Float[Array, "pick 4"]) -> Float[Array, "pick 3"]:
        """Return the move of each point that explains as much of `residual` as possible."""
        left = (self.focusing * residual).sum(axis=1, keepdims=True)
        return self._move((self.root * residual)[:, _KINEMATIC] + self.to_m * left / self._length)

    def unit_move(self, vector: Float[Array, "pick 3"]) -> Float[Array, "pick 3"]:
        """Return a move that changes the attributes, in errors, by the length of `vector`."""
        along = (self.to_m * vector).sum(axis=1, keepdims=True)
        return self._move(vector - self.to_m * along / (self._length * (self._length + 1)))

    def _move(self, change: Float[Array, "pick 3"]) -> Float[Array, "pick 3"]:
        return (self.inverse * change[:, None]).sum(axis=2)


def exact_move(
    by_point: Float[Array, "pick 4 3"], change: Float[Array, "pick 4"]
) -> Float[Array, "pick 3"]:
    """Return the move of each point that gives this `change` of t0, the angle and x, ignoring M."""
    return (_kinematic_inverse(by_point) * change[:, None, _KINEMATIC]).sum(axis=2)


def _kinematic_inverse(by_point: Float[Array, "pick 4 3"]) -> Float[Array, "pick 3 3"]:
    """Invert the derivatives of t0, the angle and x by the point; return zero for a failed ray.

    For any other ray the inverse exists, since the propagator is never singular.
    """
    a, b, c = (by_point[:, row] for row in _KINEMATIC)
    adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)], axis=2)
    volume = (a * adjugate[:, :, 0]).sum(axis=1)[:, None, None]
    return jnp.where(volume != 0, adjugate / jnp.where(volume != 0, volume, 1), 0)
