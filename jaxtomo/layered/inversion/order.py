"""Keeping interfaces from crossing."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame
from jaxtomo.runtime.padding import bucket, pad
from jaxtomo.runtime.primitives import scatter_add

_ROUNDS = 500
"""The most rounds of projection in `Order.restore`."""
_SAMPLES = np.array([1, 3, 5, 7]) / 8
_TO_BEZIER = np.linalg.inv(
    [[math.comb(3, n) * t**n * (1 - t) ** (3 - n) for n in range(4)] for t in _SAMPLES]
)
"""The matrix from a cubic's values at `_SAMPLES` to its Bézier coefficients."""


class Order(eqx.Module):
    """The Bézier coefficients of each layer's thickness, as linear functions of a model's state.

    Between the nodes of its two boundaries a thickness is a cubic, which is nowhere negative if
    none of these four is.
    """

    columns: Int[Array, "place 8"]
    weights: Float[Array, "place 8"]
    movable: Float[Array, "place 8"]
    """The mask that is 1 for a node that is free."""
    tolerance: Float[Array | np.ndarray, ""]

    @classmethod
    def of(cls, model: LayeredModel, frame: Frame) -> "Order | None":
        """Build the constraints of `model`, or return None if no interface can move."""
        if all(curve.fixed.all() for curve in model.movable):
            return None
        first = frame.nodes + np.cumsum([0] + [len(curve.x) for curve in model.curves])
        base = len(model.layers)
        pairs = [(number, number + 1) for number in range(base)]
        pairs += [pair for n in range(base + 1, len(model.curves)) for pair in ((0, n), (n, base))]
        rows = []
        for pair in pairs:
            curves = [model.curves[number] for number in pair]
            x = np.union1d(curves[0].x, curves[1].x)
            left, right = max(curve.x[0] for curve in curves), min(curve.x[-1] for curve in curves)
            x = x[(x >= left) & (x <= right)]
            samples = x[:-1, None] + np.diff(x)[:, None] * _SAMPLES
            sides = []
            for number, curve, sign in zip(pair, curves, (-1, 1), strict=True):
                nodes, weights = (a.reshape(-1, 4) for a in curve.weights(samples))
                weights = (_TO_BEZIER @ weights.reshape(-1, 4, 4)).reshape(-1, 4)
                free = ~curve.fixed[nodes] & (number not in (0, base))
                sides.append(np.stack([first[number] + nodes, sign * weights, free]))
            rows.append(np.concatenate(sides, axis=-1))
        columns, weights, movable = np.concatenate(rows, axis=1)
        kept = (movable * weights**2).sum(axis=1) > 1e-3
        tolerance = np.array(0.01 * model.tolerance)
        arrays = columns[kept].astype(np.int32), weights[kept], movable[kept]
        columns, weights, movable = (pad(one, bucket(kept.sum(), 1536)) for one in arrays)
        return cls(columns, weights, movable, tolerance)

    def restore(self, state: Float[Array, " column"]) -> Float[Array, " column"]:
        """Move free nodes, by averaged projections, until no thickness is negative."""
        direction = self.weights * self.movable
        direction = direction / jnp.maximum((direction**2).sum(axis=1, keepdims=True), 1e-3)

        def overlap(state: Array) -> Array:
            return -(self.weights * state[self.columns]).sum(axis=1, keepdims=True)

        def separate(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            state, count = pair
            depth = overlap(state)
            # Aiming a little past contact ends the search in a finite number of rounds.
            push = jnp.where(depth > 0, 1.2 * depth + 10 * self.tolerance, 0) * direction
            weight = (depth > 0) * jnp.abs(self.weights) * self.movable
            total = scatter_add(len(state), self.columns, weight * push)
            norm = scatter_add(len(state), self.columns, weight)
            return state + total / jnp.where(norm > 0, norm, 1), count + 1

        return lax.while_loop(
            lambda pair: (overlap(pair[0]).max() > self.tolerance) & (pair[1] < _ROUNDS),
            separate,
            (state, jnp.array(0)),
        )[0]
