"""Multilinear interpolation at a point, or at arrays of them, in operations that suit a kernel."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.primitives import greater, lesser, take

Scalar = Float[Array, ""]
Shape = tuple[int, ...]

_OVERHANG = 1e-4
"""A margin in cells. A point that rounding puts just outside keeps the gradient of the inside."""


def locate(shape: Shape, position: Sequence[Any] | Array) -> tuple[Int[Array, ""], list[Scalar]]:
    """Return the flat index of the first corner of the cell at `position`, and fractions across it.

    `position` is counted in nodes along each axis. Axes with a single node are left out.
    """
    first, fractions = jnp.int32(0), []
    for size, value in zip(shape, position, strict=True):
        if size > 1:
            value = lesser(greater(value, -_OVERHANG), size - 1 + _OVERHANG)
            cell = lesser(value.astype(jnp.int32), size - 2)
            first = first * size + cell
            fractions.append(value - cell)
    return materialise((first, fractions))


def strides(shape: Shape) -> list[int]:
    """Return the flat step from a node to the next, along each axis that has several nodes."""
    steps = [1]
    for size in shape[:0:-1]:
        steps.insert(0, steps[0] * size)
    return [step for step, size in zip(steps, shape, strict=True) if size > 1]


def _blend(read: Callable[[Array], Array], steps: Sequence[int], first: Array, at: Sequence) -> Any:
    """Evaluate eq. 1 for the values that `read` returns at flat indices."""
    if not steps:
        return read(first)
    low, high = (_blend(read, steps[1:], first + side, at[1:]) for side in (0, steps[0]))
    return low + at[0] * (high - low)


def interpolate(values: Array, position: Sequence[Any] | Array) -> Scalar:
    """Interpolate at `position`, counted in nodes. Past an axis's end, the last value holds."""
    read = partial(take, values.ravel())
    return _blend(read, strides(values.shape), *locate(values.shape, position))
