"""The derivatives of times by the coefficients of slowness, held as the rays themselves.

A derivative is a segment's length times the mean of one term along it. Working those out at each
use is quicker than reading ten numbers a segment from memory.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.crosswell.polynomial import TERMS, mean, mean_powers
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.primitives import get, get_at, put
from jaxtomo.runtime.sharding import all_gather, map_sharded, sharded, sum_over_shards

Tables = Float[Array, "bundle surface ray"]


class Rows(eqx.Module):
    """The Fréchet matrix as an `Operator`, with a column for each Chebyshev coefficient.

    Any columns for the layers' anisotropy follow.
    `datum`, `slot` and `powers` are those of the `Survey`.
    """

    x: Tables
    y: Tables
    length: Tables
    span: tuple[Int[Array, " bundle"], Int[Array, " bundle"]]
    scale: Float[Array, "bundle ray"]
    """The unit of `length`. It is zero where there is no ray."""
    datum: Int[Array | np.ndarray, "bundle ray"]
    slot: Int[Array | np.ndarray, " datum"]
    powers: Float[Array | np.ndarray, "10 10"]
    by_anisotropy: Float[Array, "bundle layer ray"] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.slot), (self.x.shape[1] - 1) * (TERMS + (self.by_anisotropy is not None))

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " datum"]:
        """Multiply by `vector`, using only operations that JAX can transpose and batch."""

        # Summing layer by layer keeps every array smaller than the rays, even for many vectors.
        def add(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
            layer, change = item
            ends = (table[:, layer + end] for end in (0, 1) for table in (self.x, self.y))
            return total + self.length[:, layer] * mean(change, *ends), None

        change = self._in_powers(vector)
        times = lax.scan(add, jnp.zeros_like(self.scale), (jnp.arange(len(change)), change))[0]
        return self._to_data(times, vector)

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " datum"]:
        if not on_cpu():
            return self._all_layers(vector)
        rays = self.x, self.y, self.length, self.span
        times = map_sharded(_integrate, self._in_powers(vector), rays)
        return self._to_data(times, vector)

    def rmv(self, vector: Float[Array, " datum"]) -> Float[Array, " column"]:
        if not on_cpu():
            return jax.linear_transpose(self._all_layers, jnp.zeros(self.shape[1]))(vector)[0]
        rays = self.x, self.y, self.length, self.span, self.scale * vector[self.datum]
        sums = all_gather(sharded(_back_project, (), rays).sum(axis=3)).sum(axis=0)
        found = (sums.T @ self.powers.T).ravel()
        if self.by_anisotropy is None:
            return found
        return jnp.append(found, all_gather(jnp.einsum("blr,br->l", self.by_anisotropy, rays[-1])))

    def dense(self, rows: Int[Array, " row"]) -> Float[Array, "row layer 10"]:
        """Compute some rows of the matrix in full."""
        bundle, ray = jnp.divmod(self.slot[rows], self.x.shape[2])
        x, y, length = sum_over_shards(_read, (bundle, ray), (self.x, self.y, self.length))
        length = length[:, :-1] * self.scale[bundle, ray, None]
        means = mean_powers(x[:, :-1], y[:, :-1], x[:, 1:], y[:, 1:])
        values = jnp.stack([length * power for power in means], axis=-1)
        return jnp.matmul(values, self.powers.T, precision="highest")

    def dense_by_anisotropy(self, rows: Int[Array, " row"]) -> Float[Array, "row layer"]:
        """Compute the last columns of some rows, in an anisotropic model."""
        bundle, ray = jnp.divmod(self.slot[rows], self.x.shape[2])
        (values,) = sum_over_shards(_read, (bundle, ray), (self.by_anisotropy,))
        return values * self.scale[bundle, ray, None]

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        values = self.dense(rows).reshape(len(rows), -1)
        if self.by_anisotropy is not None:
            values = jnp.hstack([values, self.dense_by_anisotropy(rows)])
        return jnp.broadcast_to(jnp.arange(self.shape[1], dtype=jnp.int32), values.shape), values

    def _all_layers(self, vector: Float[Array, " column"]) -> Float[Array, " datum"]:
        """Multiply as `product` does, in one wide step."""
        ends = self.x[:, :-1], self.y[:, :-1], self.x[:, 1:], self.y[:, 1:]
        means = mean(self._in_powers(vector).T[:, :, None], *ends)
        return self._to_data((self.length[:, :-1] * means).sum(axis=1), vector)

    def _in_powers(self, vector: Float[Array, " column"]) -> Float[Array, "layer 10"]:
        rows = vector[: (self.x.shape[1] - 1) * TERMS].reshape(-1, TERMS)
        return jnp.matmul(rows, self.powers, precision="highest")

    def _to_data(self, times: Float[Array, "bundle ray"], vector: Array) -> Float[Array, " datum"]:
        """Add the effect of any change of anisotropy to `times`, and put them in order."""
        if self.by_anisotropy is not None:
            times += (self.by_anisotropy * vector[-self.by_anisotropy.shape[1] :, None]).sum(axis=1)
        return all_gather(self.scale * times).ravel()[self.slot]


def _read(wanted: tuple[Array, Array], tables: tuple[Tables, ...], first: Array) -> list[Array]:
    """Return the wanted rays of the bundles from `first` on, and zeros for the others."""
    bundle, ray = wanted[0] - first, wanted[1]
    own = (bundle >= 0) & (bundle < len(tables[0]))
    return [own[:, None] * table[jnp.where(own, bundle, 0), :, ray] for table in tables]


def _integrate(change: Float[Array, "layer 10"], rays: Any) -> Float[Array, " ray"]:
    """Integrate a change of slowness along the rays of one bundle."""
    x, y, length, (top, base) = rays

    def add(layer: Array, total: Array) -> Array:
        ends = get(x, layer), get(y, layer), get(x, layer + 1), get(y, layer + 1)
        return total + get(length, layer) * mean(get(change, layer), *ends)

    return lax.fori_loop(top, base, add, jnp.zeros_like(x[0]))


def _back_project(_: Any, rays: Any) -> Float[Array, "1 10 layer ray"]:
    """Sum the rays' weighted integrals of each power in each layer, over a shard's bundles."""
    x, y, length, (tops, bases), weights = rays

    def add_bundle(bundle: Array, sums: list[Array]) -> list[Array]:
        def add(layer: Array, sums: list[Array]) -> list[Array]:
            ends = (get_at(table, bundle, layer + end) for end in (0, 1) for table in (x, y))
            weight = get(weights, bundle) * get_at(length, bundle, layer)
            pairs = zip(sums, mean_powers(*ends), strict=True)
            return [put(one, layer, get(one, layer) + weight * power) for one, power in pairs]

        return lax.fori_loop(get(tops, bundle), get(bases, bundle), add, sums)

    zeros = [jnp.zeros_like(x[0, 1:])] * TERMS
    return jnp.stack(lax.fori_loop(0, len(x), add_bundle, zeros))[None]
