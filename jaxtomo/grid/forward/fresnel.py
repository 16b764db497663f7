"""Spreading a ray's derivatives over its first Fresnel volume (Červený & Soares 1992).

Each point of the ray becomes several points on a disc across it. Their density falls as
1 - (ρ / r)², which is linear in the delay of a detour and reaches zero at half a period.
"""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtomo.core.picks import Picks
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.path import SAMPLES, Controls, in_order, lengths, sample
from jaxtomo.grid.forward.rows import Block, Rows, SparseRows
from jaxtomo.grid.forward.solve import Solution
from jaxtomo.grid.forward.stencil import Scalar, interpolate
from jaxtomo.grid.forward.survey import Survey
from jaxtomo.grid.model import GridModel
from jaxtomo.runtime.constant import is_traced

_FEWEST_PAIRS, _MOST_PAIRS = 2, 16
_MOST_POINTS = 10_000_000
"""The most points in all discs together, which take about 0.7 GB."""
_ZONE_PAIRS = 32
"""The number of pairs of points in the Fresnel zone on the reflector."""
_GOLDEN = (5**0.5 - 1) / 2


class Fresnel(eqx.Module):
    frequency: Scalar | np.float64
    pairs: int = eqx.field(static=True)
    """The number of pairs of opposite points on each disc."""

    @classmethod
    def of(cls, model: GridModel, picks: Picks, survey: Survey, frequency: float) -> "Fresnel":
        """Choose about one point for each cell of the widest disc, as far as memory allows."""
        samples = sum(len(one.picks) * one.segments * SAMPLES for one in survey.bundles)
        pairs = _MOST_PAIRS
        if not is_traced(model.velocity):
            wavelength = np.median(np.asarray(model.velocity)) / frequency
            pairs = min(pairs, wavelength * picks.distance.max() / model.grid.spacing**2 / 2)
        pairs = int(max(min(pairs, _MOST_POINTS / samples / 2), _FEWEST_PAIRS))
        return cls(np.float64(frequency), pairs)

    @jax.jit
    def widened(self, solution: Solution) -> Rows:
        """Return the derivatives of `solution`, spread over the Fresnel volumes."""
        blocks = []
        for block, rays in zip(solution.rows.blocks, solution.rays, strict=True):
            items = rays.controls, rays.reached, block.depth
            blocks.append(Block(block.picks, *lax.map(partial(self._ray, rays.medium), items)))
        return replace(solution.rows, blocks=tuple(blocks))

    def _ray(
        self, medium: Medium, ray: tuple[Controls, Array, SparseRows | None]
    ) -> tuple[SparseRows, SparseRows | None]:
        controls, reached, thin = ray
        points, pieces = map(in_order, sample(medium, controls))
        length, slowness = lengths(pieces), medium(tuple(points))
        # In uniform ground, r² = wavelength × l₁ l₂ / (l₁ + l₂) at l₁ and l₂ from the ends.
        spread = jnp.cumsum(length / slowness)
        before = spread - length / slowness / 2
        period = medium.speed / (medium.length * self.frequency)
        radius = jnp.sqrt(period * before * (1 - before / spread[-1]))

        tangent = pieces / length
        chord = controls[:2, -1] - controls[:2, 0] + jnp.array([1e-9, 0])
        ahead = chord / jnp.sqrt(chord @ chord)
        up = jnp.cross(jnp.array([-ahead[1], ahead[0], 0])[:, None], tangent, axis=0)
        up /= lengths(up)
        a, b = _discs(len(length), self.pairs) * radius[:, None]
        side = jnp.cross(tangent, up, axis=0)
        x, y, z = points[..., None] + up[..., None] * a + side[..., None] * b

        # A disc is cut off at the edges of the model, and what is left carries the whole weight.
        place = medium.place((x, y, z))
        reflector = medium.reflector
        inside = jnp.ones(x.shape, bool) if reflector is None else z <= reflector(x, y)
        for at, size in zip(place, medium.slowness.shape, strict=True):
            inside &= (size == 1) | (at >= 0) & (at <= size - 1)
        share = (inside + 1e-9) / (inside + 1e-9).sum(axis=1, keepdims=True)
        weight = (reached * length * slowness)[:, None] * share
        weight /= interpolate(medium.slowness, place)
        position = tuple(at.ravel() for at in place)
        volume = SparseRows.at(medium.slowness.shape, position, weight.ravel())
        if thin is None or reflector is None:
            return volume, None

        # On the reflector the zone is stretched along the ray. It replaces the first cell of the
        # thin ray's row, which holds the point of reflection.
        middle = len(length) // 2
        cosine = jnp.maximum(lengths(tangent[:, middle] - tangent[:, middle - 1]) / 2, 0.3)
        a, b = _discs(1, _ZONE_PAIRS)[:, 0] * radius[middle]
        x, y = controls[:2, controls.shape[1] // 2]
        x, y = x + ahead[0] * a / cosine - ahead[1] * b, y + ahead[1] * a / cosine + ahead[0] * b
        weight = jnp.full(len(a), thin.weights[0].sum() / len(a))
        zone = SparseRows.at(thin.shape, reflector.position(x, y), weight)
        cells = jnp.concatenate([zone.cells, thin.cells[1:]])
        weights = jnp.concatenate([zone.weights, thin.weights[1:]])
        return volume, SparseRows(cells, weights, zone.counts + thin.counts - 1, thin.shape)


def _discs(count: int, pairs: int) -> Float[np.ndarray, "2 disc point"]:
    """Return points of the unit disc, in a pattern that turns from each disc to the next."""
    disc, pair = np.arange(count)[:, None], np.arange(pairs)
    radius = np.sqrt(1 - np.sqrt(1 - (pair + (0.5 + disc * 2**0.5) % 1) / pairs))
    angle = np.pi * _GOLDEN * (disc * pairs + pair)
    half = radius * np.array([np.cos(angle), np.sin(angle)])
    return np.concatenate([half, -half], axis=-1)
