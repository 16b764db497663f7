"""Vertical, tangential and normal smoothness (Washbourne et al. 2002).

Each penalty is the mean square over the box of a change in relative slowness, and is a quadratic
form in a layer's ten coefficients. Differences between layers become diagonal in cosines of the
layer's number, which gives a preconditioner of 10 × 10 blocks.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.crosswell.box import Box
from jaxtomo.crosswell.forward.rows import Rows
from jaxtomo.crosswell.polynomial import TERMS, chebyshev, local, to_powers
from jaxtomo.inverse.linear.cg import Step, Vector
from jaxtomo.inverse.priors.penalty import Linear, Penalty, Scalar
from jaxtomo.inverse.problem import Data, Jacobian
from jaxtomo.inverse.ratios import ANISOTROPY_DEVIATION
from jaxtomo.runtime.primitives import scatter_add

Form = Float[np.ndarray, "10 10"]

_FIRST_DAMPING = 10.0
"""The greatest damping with which a stage starts."""

_RATIO_DRIFT = 0.05
"""The expected change of anisotropy from the first layer to the last, as a random walk."""

_SAMPLE = 512
"""The number of rays from which the preconditioner is made."""


class Forms(NamedTuple):
    """Quadratic forms for the mean squares of a polynomial and its tangential and normal slopes."""

    value: Form
    tangential: Form
    normal: Form

    @classmethod
    def of(cls, box: Box, offsets: Float[np.ndarray, "pick 2"]) -> "Forms":
        """Build the forms for rays that span `offsets` on the map.

        Slopes are per half length of the box.
        """
        nodes, weights = np.polynomial.legendre.leggauss(4)
        u, v = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
        root, aspect = np.sqrt(np.outer(weights, weights).ravel() / 4), box.half[1] / box.half[0]
        terms = local(to_powers(aspect).T[..., None], u, v * aspect)
        values, slopes = chebyshev(u, v).T * root, np.array([terms.x, terms.y]) * root
        (east, north), tiny = box.direction, 1e-9 * box.half[0]
        along = offsets @ np.array([[east, -north], [north, east]])
        along = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), tiny)
        shares = along.T @ along / len(along)
        tangential, normal = (
            np.einsum("ab,aip,bjp->ij", part, slopes, slopes)
            for part in (shares, np.eye(2) - shares)
        )
        return cls(values @ values.T, tangential, normal)


class Deviations(NamedTuple):
    """The expected relative changes of slowness, as `CrosswellSettings` describes them."""

    vertical: float
    drift: float
    tangential: float
    normal: float


def parts(forms: Forms, layers: int) -> tuple[Float[np.ndarray, "2 4 10 10"], Form]:
    """Return the form of each of `Deviations` on differences and on layers, and a constant form.

    The constant form allows a change of 100 % in all layers at once. It only makes the prior
    proper.
    """
    none = np.zeros((TERMS, TERMS))
    on_differences = forms.value, forms.tangential + forms.normal, none, none
    on_layers = none, none, forms.tangential, forms.normal
    return np.array([on_differences, on_layers]), forms.value / layers


def cosines(layers: int) -> tuple[Float[np.ndarray, "mode layer"], Float[np.ndarray, " mode"]]:
    """Return orthonormal cosine modes, and the sum of the squared differences of each."""
    angle = np.pi * np.arange(layers) / layers
    modes = np.cos(np.outer(angle, np.arange(layers) + 0.5))
    return modes / np.linalg.norm(modes, axis=1, keepdims=True), 2 - 2 * np.cos(angle)


class Smoothness(Penalty):
    """The penalty on the departure from the starting model. It also keeps any statics small."""

    scale: Vector
    slot: Int[Array, "layer 10"]
    """The index of each coefficient among the unknowns."""
    relative: Float[Array, "layer 10"]
    """One over the typical slowness where a coefficient is free, and zero elsewhere."""
    delays: Vector
    """One over the expected size of each static."""
    roots: Float[Array, "2 10 10"]
    """Cholesky factors of the whole form on differences, and of that on layers."""
    modes: Float[Array, "mode layer"]
    roughness: Float[Array, " mode"]
    deviations: Float[Array, " 4"]
    noise: Scalar
    ratios: Int[Array, " layer"] | None = None
    """The index of each layer's anisotropy among the unknowns, if that is to be found."""

    def chosen(self) -> tuple[float, dict[str, float]]:
        values = np.asarray(self.deviations).tolist()
        return float(self.noise), dict(zip(Deviations._fields, values, strict=True))

    def rows(self, offset: Vector) -> Float[Array, " row"]:
        change = offset[self.slot] * self.relative
        steps = (change[1:] - change[:-1]) * (self.relative[1:] > 0)
        smooth = steps @ self.roots[0], change @ self.roots[1]
        if self.ratios is not None:
            free, (on_steps, on_layers) = self.relative[:, 0] > 0, self._ratio_weights()
            ratios = offset[self.ratios] * free
            smooth += on_steps * jnp.diff(ratios) * free[1:], on_layers * ratios
        return jnp.concatenate([*(part.ravel() for part in smooth), self.delays * offset])

    def _ratio_weights(self) -> tuple[Scalar, Scalar]:
        """Return the weights on the change of anisotropy from layer to layer, and on its size."""
        root = jnp.sqrt(jnp.sum(self.relative[:, 0] > 0))
        return root / _RATIO_DRIFT, 1 / (root * ANISOTROPY_DEVIATION)

    def first_damping(self, suggested: Any) -> Any:
        return suggested / (1 + suggested / _FIRST_DAMPING)

    def step(
        self,
        jacobian: Jacobian,
        residual: Data,
        weight: Data,
        offset: Vector,
        strength: Scalar,
        damping: Scalar,
    ) -> Step:
        # A bed that becomes the fastest captures rays all at once, and a weak penalty must then
        # rise a long way within the few failures that a stage allows.
        steeper = damping * jnp.sqrt(1 + damping)
        return super().step(jacobian, residual, weight, offset, strength, steeper)

    def conditioner(self, jacobian: Jacobian, weight: Data, strength: Scalar) -> Linear:
        operator, free, total = jacobian.operator, self.relative[0] > 0, jnp.cumsum(weight)
        assert isinstance(operator, Rows)
        scattered = (np.arange(1, _SAMPLE + 1) * (5**0.5 - 1) / 2) % 1
        rays = jnp.minimum(jnp.searchsorted(total, scattered * total[-1]), len(total) - 1)
        unit = 1 / self.relative[0, 0]
        sample = operator.dense(rays) * (unit * jnp.sqrt(total[-1] / _SAMPLE))
        sample = jnp.einsum("ml,rlt->mrt", self.modes, sample)
        forms = self.roots @ self.roots.mT
        blocks = sample.mT @ sample + strength * (
            self.roughness[:, None, None] * forms[0] + forms[1]
        )
        identity = jnp.broadcast_to(jnp.eye(TERMS), blocks.shape)
        blocks = blocks * (1 + 100 * jnp.finfo(blocks.dtype).eps * identity)
        inverses = _inverse_roots(jnp.where(free & free[:, None], blocks, identity)) * unit

        delays = jacobian.unknowns.delays
        timed = scatter_add(len(self.scale), delays, jnp.broadcast_to(weight, delays.shape))
        statics = (self.delays > 0) / jnp.sqrt(
            timed + strength * self.delays**2 + (self.delays == 0)
        )
        moves, ratio_roots = self.relative > 0, jnp.zeros(())
        if self.ratios is not None:
            on_steps, on_layers = self._ratio_weights()
            seen = jnp.mean((operator.dense_by_anisotropy(rays) @ self.modes.T) ** 2, axis=0)
            held = strength * (self.roughness * on_steps**2 + on_layers**2)
            ratio_roots = lax.rsqrt(total[-1] * seen + held)

        def condition(vector: Vector) -> Vector:
            change = self.modes.T @ (inverses * (vector[self.slot] * moves)[..., None]).sum(axis=1)
            step = (statics * vector).at[self.slot].add(change * moves)
            if self.ratios is None:
                return step
            change = self.modes.T @ (ratio_roots * vector[self.ratios] * moves[:, 0])
            return step.at[self.ratios].add(change * moves[:, 0])

        return condition

    def effort(self) -> tuple[float, int]:
        return 1e-4, 150


def _inverse_roots(blocks: Float[Array, "mode 10 10"]) -> Float[Array, "mode 10 10"]:
    """Compute the inverse of each block's Cholesky factor, by elimination.

    Batched LAPACK calls wait for free threads, and hang when each core is running a device.
    """

    def eliminate(step: Array, both: Array) -> Array:
        term = jnp.arange(TERMS)[:, None]
        pivot = both[:, step, step, None, None]
        floor = jnp.finfo(pivot.dtype).eps * blocks[:, step, step, None, None]
        scale = lax.rsqrt(jnp.maximum(pivot, floor))
        row, column = both[:, step, None] * scale, both[:, :, step, None] * scale
        return jnp.where(term == step, row, both - (term > step) * column * row)

    both = jnp.concatenate([blocks, jnp.broadcast_to(jnp.eye(TERMS), blocks.shape)], axis=-1)
    return lax.fori_loop(0, TERMS, eliminate, both)[..., TERMS:]
