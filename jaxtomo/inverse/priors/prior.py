"""The prior as an operator: covariances, dense or through a grid, and Tikhonov smoothing."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.spatial.distance import cdist

from jaxtomo.inverse.linear.cg import Vector, conjugate_gradients
from jaxtomo.inverse.priors.base import Preconditioner, Regulariser
from jaxtomo.inverse.priors.curvature import curvature_rows
from jaxtomo.inverse.priors.field import Field, correlation
from jaxtomo.runtime.lockstep import stored
from jaxtomo.runtime.padding import bucket, pad, padded_alike
from jaxtomo.runtime.primitives import scatter_add, sum_few, take
from jaxtomo.runtime.sharding import replicate

DENSE = 1024
"""A field with more unknowns than this is correlated through a grid."""


class _Dense(eqx.Module):
    index: Int[Array, " member"]
    matrix: Float[Array, "member member"]

    def __call__(self, vector: Float[Array, " member"]) -> Float[Array, " member"]:
        return self.matrix @ vector


class _Gridded(eqx.Module):
    """A covariance that spreads onto a periodic grid, convolves by FFT and interpolates back."""

    index: Int[Array, " member"]
    cells: Int[Array, "member corner"]
    weights: Float[Array, "member corner"]
    spectrum: Float[Array, "..."]
    shape: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, field: Field, cells: Any, weights: np.ndarray, *grid: Any) -> "_Gridded":
        """Build the block for a `grid` of a shape and a step, with the members padded."""
        size = bucket(len(cells), 2048)
        padded = (pad(array, size) for array in (field.index, cells.astype(np.int32), weights))
        return cls(*replicate((*padded, _spectrum(field, *grid))), shape=grid[0])

    def __call__(self, vector: Float[Array, " member"]) -> Float[Array, " member"]:
        grid = scatter_add(math.prod(self.shape), self.cells, self.weights * vector[:, None])
        return self.filtered(grid)

    def filtered(self, grid: Float[Array, " cell"]) -> Float[Array, " member"]:
        grid = jnp.fft.irfftn(self.spectrum * jnp.fft.rfftn(grid.reshape(self.shape)), self.shape)
        return sum_few(self.weights * take(grid.ravel(), self.cells))


class _Penalty(eqx.Module):
    """Sparse rows D, for a precision DᵀD."""

    columns: Int[Array, "row 4"]
    values: Float[Array, "row 4"]
    members: Float[Array, " unknown"]
    """1 for the unknowns that it governs."""

    def __call__(self, vector: Vector) -> Vector:
        rows = sum_few(self.values * vector[self.columns])[:, None]
        return scatter_add(len(vector), self.columns, self.values * rows)


class Prior(Regulariser):
    """The block-diagonal prior of eq. 13. An unknown that is in no field does not change."""

    diagonal: Vector
    inverse_variance: Vector
    blocks: tuple[_Dense | _Gridded, ...]
    penalty: _Penalty | None
    modes: Float[Array, "unknown mode"] | None = None
    """A matrix B of few columns, which adds B Bᵀ to the covariance."""

    def covariance(self, vector: Vector) -> Vector:
        """Return covariance × `vector`. Under a Tikhonov penalty it is an approximation."""
        total = self.diagonal * vector
        for block in self.blocks:
            total = total.at[block.index].add(stored(block(vector[block.index])))
        return total if self.modes is None else total + self.modes @ (vector @ self.modes)

    def precondition(self, vector: Vector) -> tuple[Vector, Vector]:
        """Return z = `covariance(vector)`, and the precision times z."""
        z = self.covariance(vector)
        return z, self.exact_dual(z, vector)

    def preconditioner(self, jacobian: Any, weight: Any, strength: Any) -> Preconditioner:
        return self.precondition

    def expressed(self, offset: Vector) -> tuple[Vector, Vector]:
        scale = self.inverse_variance
        dual = conjugate_gradients(
            self.covariance, lambda r: (scale * r, r), offset, 0.0, tolerance=1e-3, most=128
        ).step
        offset = self.covariance(dual)
        return offset, self.exact_dual(offset, dual)

    def pushed(self, shift: Vector) -> tuple[Vector, Vector]:
        """Return a change that moves each unknown by at least its `shift`, and the dual of that.

        The shift itself may be too rough for the covariance, so its neighbours move too.
        """
        move, dual = self.precondition(shift)
        along = jnp.maximum(move * jnp.sign(shift), jnp.abs(shift) * self.scale**2)
        factor = jnp.max(jnp.abs(shift) / jnp.maximum(along, 1e-30))
        return factor * move, factor * dual

    @property
    def scale(self) -> Vector:
        """How much each unknown may be expected to change; zero for one that must not."""
        inverse = self.inverse_variance
        return jnp.where(inverse > 0, inverse, jnp.inf) ** -0.5

    def exact_dual(self, vector: Vector, dual: Vector) -> Vector:
        """Return precision × `vector`, given that as `dual` for the unknowns with a covariance."""
        if self.penalty is None:
            return dual
        return self.penalty(vector) + (1 - self.penalty.members) * dual


def build_prior(fields: Sequence[Field], size: int) -> Prior:
    """Build the prior over `size` unknowns."""
    variance, blocks, rows, members = np.zeros(size), [], [], np.zeros(size)
    inverse = np.zeros(size)
    modes = _modes([field for field in fields if field.basis is not None], size)
    fields = [field for field in fields if field.basis is None]
    # Up to three sections are padded further, so that most field lines share their programs.
    sections = [field for field in fields if len(field.ranges) == 2]
    least = dict(zip(sections, (DENSE, 640, 384), strict=False)) if len(sections) <= 3 else {}
    for field in fields:
        inverse[field.index] = field.deviation**-2
        if not field.ranges:
            variance[field.index] = field.deviation**2
            continue
        variance[field.index] = field.nugget * field.deviation**2
        if len(field.index) <= DENSE:
            blocks.append(_dense(field, least.get(field, 256)))
        elif lattice := _on_lattice(field):
            blocks.append(lattice)
        else:
            block, lost = _gridded(field, (96, 48) if field in least else (16,) * len(field.ranges))
            blocks.append(block)
            variance[field.index] += lost
        if field.shape == "tikhonov":
            columns, values = curvature_rows(field)
            rows.append((field.index[columns], values))
            members[field.index] = 1
    penalty = None
    if rows:
        columns, values = (np.concatenate(part) for part in zip(*rows, strict=True))
        count = bucket(len(columns), 1024)
        penalty = _Penalty(pad(columns, count), pad(values, count), replicate(members))
    return Prior(replicate(variance), replicate(inverse), tuple(blocks), penalty, modes)


def padded_priors(priors: Sequence[Any]) -> list[Prior]:
    """Pad priors of NumPy arrays to one shape. Each gets zeros for the blocks that it lacks."""

    def named(prior: Prior) -> dict[Any, Any]:
        seen: Counter = Counter()
        found: dict = {"penalty": prior.penalty, "modes": prior.modes}
        for block in prior.blocks:
            seen[kind := getattr(block, "shape", None)] += 1
            found[kind, seen[kind]] = block
        return {name: part for name, part in found.items() if part is not None}

    parts = [named(prior) for prior in priors]
    zeros = {name: jax.tree.map(np.zeros_like, part) for own in parts for name, part in own.items()}
    whole = [zeros | own for own in parts]
    return padded_alike(
        [
            replace(
                prior,
                penalty=own.pop("penalty", None),
                modes=own.pop("modes", None),
                blocks=tuple(own.values()),
            )
            for prior, own in zip(priors, whole, strict=True)
        ]
    )


def _modes(fields: Sequence[Field], size: int) -> Float[Array, "unknown mode"] | None:
    """Join the fields that have a basis into `Prior.modes`."""
    if not fields:
        return None
    ends = np.cumsum([len(field.points) for field in fields])
    modes = np.zeros((size, bucket(ends[-1], 16 if ends[-1] <= 16 else 128)))
    for field, end in zip(fields, ends, strict=True):
        modes[field.index, end - len(field.points) : end] = field.basis @ field.root()
    return replicate(modes)


def _dense(field: Field, least: int) -> _Dense:
    size = bucket(len(field.index), least)
    matrix = field.deviation**2 * correlation(field.shape, cdist(field.scaled, field.scaled))
    return _Dense(pad(field.index, size), replicate(np.pad(matrix, (0, size - len(matrix)))))


def _gridded(field: Field, least: Sequence[int]) -> tuple[_Gridded, Float[np.ndarray, " member"]]:
    """Return the block, and the variance that interpolation loses at each member."""
    points, axes = field.scaled, len(field.ranges)
    extent = np.maximum(points.max(axis=0), 1e-9)
    shape = _grid_shape(field.points, least)
    # The grid has twice the extent, so that nothing wraps around from one side to the other.
    step = extent / (np.array(shape) // 2 - 1)

    corners = np.indices((2,) * axes).reshape(axes, -1).T
    low, share = np.divmod(points / step, 1)
    cells = np.ravel_multi_index(
        tuple(np.moveaxis(low[:, None].astype(int) + corners, -1, 0)), shape
    )
    weights = np.where(corners, share[:, None], 1 - share[:, None]).prod(axis=-1)
    between_corners = correlation(field.shape, cdist(corners * step, corners * step))
    lost = 1 - np.einsum("ma,ab,mb->m", weights, between_corners, weights)
    block = _Gridded.of(field, cells, weights, shape, step)
    return block, field.deviation**2 * np.maximum(lost, 0)


def _on_lattice(field: Field) -> _Gridded | None:
    """Return the block for members on an even 3-D lattice, which need no interpolation."""
    axes = [np.unique(axis, return_inverse=True) for axis in field.scaled.T]
    counts, steps = [len(at) for at, _ in axes], [np.diff(at) for at, _ in axes]
    if len(axes) != 3 or min(counts) < 2 or np.prod(counts) != len(field.index):
        return None
    if any(np.ptp(step) > 1e-3 * step.mean() for step in steps):
        return None
    from scipy.fft import next_fast_len

    shape = tuple(int(next_fast_len(2 * count - 2, real=True) or 0) for count in counts)
    cells = np.ravel_multi_index([index for _, index in axes], shape)[:, None]
    step = np.array([step.mean() for step in steps])
    return _Gridded.of(field, cells, np.ones(cells.shape), shape, step)


def _spectrum(
    field: Field, shape: tuple[int, ...], step: Float[np.ndarray, " axis"]
) -> Float[np.ndarray, "..."]:
    """Return the spectrum of the covariance on a periodic grid, whose `step` is in ranges."""
    lags = [
        np.minimum(np.arange(n), n - np.arange(n)) * h for n, h in zip(shape, step, strict=True)
    ]
    distance = np.sqrt(sum(lag**2 for lag in np.meshgrid(*lags, indexing="ij", sparse=True)))
    return field.deviation**2 * np.maximum(np.fft.rfftn(correlation(field.shape, distance)).real, 0)


def _fft_size(size: int) -> int:
    """Round `size` up to 4, 5, 6 or 7 times a power of two."""
    unit = 1 << max(size.bit_length() - 3, 0)
    return -(-size // unit) * unit


def _grid_shape(points: Float[np.ndarray, "member axis"], least: Sequence[int]) -> tuple[int, ...]:
    """Choose a periodic grid with about two cells for each member, shaped like their own mesh."""
    count = len(points)
    across = min(len(np.unique(points[:, 0])), 6 * count ** (1 / points.shape[1]))
    rest = (count / across) ** (1 / max(points.shape[1] - 1, 1))
    levels = [across] + [2 * rest] * (points.shape[1] - 1)
    return tuple(
        2 * max((bucket(int(level), one) if one > 16 else _fft_size(int(level))), one)
        for level, one in zip(levels, least, strict=True)
    )
