"""Padding arrays to a few sizes, so that surveys share their compiled programs."""

from typing import Any, Literal

import jax
import numpy as np

from jaxtomo.runtime.blocks import on_cpu


def bucket(size: int, least: int) -> int:
    """Round `size` up to one of a few values, so that compiled programs are reused."""
    if size <= least:
        return least
    power = 1 << (int(size) - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 and power >= 4 * least else power


def shared_size(size: int, least: int) -> int:
    """Round `size` up, to at `least` on the CPU, where surveys then share their programs.

    A GPU or a TPU computes the padding too, so there it is at most a quarter.
    """
    if on_cpu():
        return bucket(size, least)
    step = max(1 << max(int(size).bit_length() - 3, 0), min(least, 4))
    return max(-(-int(size) // step), 1) * step


def padded_alike(trees: list[Any], value: float | Literal["edge"] = 0) -> list[Any]:
    """Pad every axis of each leaf to its greatest length among `trees`, which are otherwise alike.

    The padding is `value`, or else repeats the last entry.
    """
    shapes = [
        np.max([*map(np.shape, own)], axis=0)
        for own in zip(*map(jax.tree.leaves, trees), strict=True)
    ]
    how: Any = {"mode": value} if isinstance(value, str) else {"constant_values": value}

    def padded(leaf: Any, shape: np.ndarray) -> Any:
        return (
            np.pad(leaf, [(0, more) for more in shape - leaf.shape], **how) if len(shape) else leaf
        )

    return [
        jax.tree.structure(tree).unflatten(map(padded, jax.tree.leaves(tree), shapes))
        for tree in trees
    ]


def pad(array: np.ndarray, size: int, value: float = 0) -> Any:
    """Lengthen the leading axis to `size`, for a kernel's argument."""
    if size <= len(array):
        return array
    return np.concatenate(
        [array, np.full((size - len(array), *array.shape[1:]), value, array.dtype)]
    )
