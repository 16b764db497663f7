"""Properties that a layer has over a stretch of x, whatever its mesh."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_EDGE = 1e-4
"""Vp/Vs changes within this share of the model's width on either side of a block's edge.

Rays need a continuous medium within a layer, and so steep a change bends them by Snell's law.
"""


class Block(NamedTuple):
    """A stretch of a layer, counted from 1, that has a Vp/Vs of its own.

    `left` or `right` is infinite where the block reaches that side of the model.
    """

    layer: int
    left: float
    right: float
    vp_vs: float


class Tie(NamedTuple):
    """A stretch in which an inversion keeps a layer's thickness or its vertical gradient."""

    layer: int
    left: float
    right: float
    keeps: Literal["thickness", "gradient"]


def squared_vp_vs(
    blocks: Iterable[Block], layer: int, default: float, x: Float[np.ndarray, " node"], width: float
) -> Float[np.ndarray, " node"]:
    """Return the square of Vp/Vs along a solid `layer`, whose ratio is `default` outside blocks."""
    squared = np.full(len(x), default**2)
    for block in blocks:
        if block.layer == layer:
            entered, left = (
                np.clip(0.5 + (x - edge) / (2 * _EDGE * width), 0, 1)
                for edge in (block.left, block.right)
            )
            squared += (entered - left) * (block.vp_vs**2 - default**2)
    return squared


def with_edges(
    x: Float[np.ndarray, " column"], blocks: Iterable[Block]
) -> Float[np.ndarray, " more"]:
    """Add to the columns of a mesh those between which Vp/Vs changes at the edges of `blocks`."""
    edges = np.array([edge for block in blocks for edge in (block.left, block.right)])
    half = _EDGE * np.ptp(x)
    edges = edges[(edges > x[0] + 2 * half) & (edges < x[-1] - 2 * half)]
    clear = np.abs(x[:, None] - edges).min(axis=1, initial=np.inf) > 1.5 * half
    return np.unique(np.r_[x[clear], edges - half, edges, edges + half])


def tied(
    ties: Iterable[Tie], layer: int, keeps: str, x: Float[np.ndarray, " node"]
) -> Bool[np.ndarray, " node"]:
    """Tell at which `x` the thickness or the gradient of `layer` is kept."""
    inside = np.zeros(len(x), bool)
    for tie in ties:
        if (tie.layer, tie.keeps) == (layer, keeps):
            inside |= (x >= tie.left) & (x <= tie.right)
    return inside
