"""Padding arrays to a few sizes, so that surveys share their compiled programs."""

from typing import Any

import numpy as np

from jaxtomo.runtime.blocks import on_cpu


def bucket(size: int, least: int) -> int:
    """Round `size` up to one of a few values, so that compiled programs are reused."""
    if size <= least:
        return least
    power = 1 << (int(size) - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 and power >= 4 * least else power


def shared_size(size: int, least: int) -> int:
    """Return a `bucket` of at `least` on the CPU, which skips padding, and a tight one elsewhere."""
    return bucket(size, least if on_cpu() else min(least, 8))


def pad(array: np.ndarray, size: int, value: float = 0) -> Any:
    """Lengthen the leading axis to `size`, for a kernel's argument."""
    if size <= len(array):
        return array
    return np.concatenate(
        [array, np.full((size - len(array), *array.shape[1:]), value, array.dtype)]
    )
