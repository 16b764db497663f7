"""Thin layers between fixed surfaces, all of them Chebyshev polynomials."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.crosswell.box import Box
from jaxtomo.crosswell.polynomial import TERMS
from jaxtomo.inverse.ratios import as_ratios
from jaxtomo.inverse.statics import Statics
from jaxtomo.runtime.constant import Constant, is_traced, namespace


@refusing_tracers
class CrosswellModel(eqx.Module):
    """Thin layers whose slowness changes with x and y, but not with depth.

    Each row of coefficients weighs the terms of Washbourne et al. (2002), eq. 1: 1, u, v, uv,
    T₂(u), T₂(v), T₂(u) v, u T₂(v), T₃(u) and T₃(v). Terms that are left out are zero, and a
    single column may be a flat list. An inversion changes the slowness, but not the surfaces.

    Args:
        box: The rectangle on the map in which u and v run from -1 to 1.
        surfaces: Coefficients of depth, positive down, with a row for each surface from the top
            of the first layer to the base of the last.
        slowness: Coefficients of slowness in seconds per unit of length, with a row for each layer.
        planar: Whether the model is a section at y = 0, for picks of `(x, z)`.
        source_statics: Delays in seconds that are added to the times of each source, if any.
        receiver_statics: Delays in seconds that are added to the times of each receiver, if any.
        anisotropy: For each layer, horizontal over vertical velocity, which is elliptical in
            between. `slowness` is then the horizontal one.

    Raises:
        InputError: If there is not one more surface than there are layers, if a coefficient is
            not finite, or if the constant term of a slowness is not positive.

    Examples:
        >>> box = jt.crosswell.Box(centre=(50, 0), half=(50, 25))
        >>> model = jt.crosswell.CrosswellModel(box, [0, 10, 30], [1 / 2000, 1 / 2500])
        >>> model.velocity_at(50, 0, [5, 20, 40]).round().tolist()
        [2000.0, 2500.0, nan]
    """

    method: ClassVar[Literal["crosswell"]] = "crosswell"

    box: Box = eqx.field(static=True)
    surfaces: Constant = eqx.field(static=True)
    slowness: Float[Array | np.ndarray, "layer 10"]
    planar: bool = eqx.field(static=True)
    source_statics: Statics | None
    receiver_statics: Statics | None
    anisotropy: Float[Array | np.ndarray, " layer"] | None

    def __init__(
        self,
        box: Box,
        surfaces: ArrayLike | Constant,
        slowness: Any,
        planar: bool = False,
        source_statics: Statics | None = None,
        receiver_statics: Statics | None = None,
        anisotropy: ArrayLike | None = None,
    ) -> None:
        self.box, self.planar = box, planar
        self.source_statics, self.receiver_statics = source_statics, receiver_statics
        known = isinstance(surfaces, Constant)
        self.surfaces = surfaces if known else Constant(_all_terms("surfaces", surfaces))
        self.slowness = _all_terms("slowness", slowness)
        if len(self.surfaces.value) != len(self.slowness) + 1:
            raise InputError(
                f"{len(self.slowness)} layers need {len(self.slowness) + 1} surfaces, not "
                f"{len(self.surfaces.value)}."
            )
        self.anisotropy = as_ratios(anisotropy)
        if self.anisotropy is not None and self.anisotropy.shape != self.slowness.shape[:1]:
            raise InputError(
                f"`anisotropy` needs one ratio for each of {len(self.slowness)} layers."
            )
        if not known and not is_traced(self.slowness) and (self.slowness[:, 0] <= 0).any():
            raise InputError("The constant term of each layer's slowness must be positive.")

    @property
    def parameters(self) -> Float[Array, " parameter"]:
        """Each layer's ten coefficients of slowness (seconds per length), from the top down.

        Any `anisotropy` follows.
        """
        return jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in self._parts()])

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """A copy of `parameters` as a NumPy array of float64."""
        return np.concatenate([np.ravel(part) for part in self._parts()], dtype=float)

    def with_parameters(self, parameters: Any) -> "CrosswellModel":
        """Return a copy of the model with other coefficients of slowness.

        Args:
            parameters: A flat array in the order and the unit of `parameters`. JAX may trace it.

        Returns:
            A model with the same box, surfaces and statics.

        Raises:
            ValueError: If the array has the wrong shape.
        """
        count, size = sum(part.size for part in self._parts()), self.slowness.size
        if np.shape(parameters) != (count,):
            raise ValueError(f"The model has {count} parameters, not {np.shape(parameters)}.")
        xp = jnp if isinstance(parameters, jax.Array) else np
        values = xp.asarray(parameters)
        parts = [values[:size].reshape(-1, TERMS), values[size:]][: len(self._parts())]
        return eqx.tree_at(CrosswellModel._parts, self, parts)

    @property
    def tolerance(self) -> float:
        """The distance within which two sensors count as one, in the model's unit of length."""
        return 1e-6 * self.box.half[0]

    def surface_depths(self, x: ArrayLike, y: ArrayLike = 0.0) -> Float[np.ndarray, "surface ..."]:
        """Compute the depth of every surface at points on the map.

        Args:
            x: x on the map.
            y: y on the map, which broadcasts with `x`.

        Returns:
            Depths, positive down. The first axis runs over the surfaces from the top down.
        """
        return np.moveaxis(self.box.terms(x, y) @ self.surfaces.value.T, -1, 0)

    def layer_at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Int[np.ndarray, "..."]:
        """Find the layer that holds each point.

        The coordinates broadcast together.

        Args:
            x: x on the map.
            y: y on the map; 0 in a planar model.
            z: Depth, positive down.

        Returns:
            The number of each layer, counted from 1 at the top; 0 outside the model.
        """
        xp = namespace(x, y, z)
        x, y, z, surfaces = (xp.asarray(a, float) for a in (x, y, z, self.surfaces.value))
        terms = self.box.terms(x, y)
        top, base = (terms * surfaces[0]).sum(-1), (terms * surfaces[-1]).sum(-1)
        inside = self.box.holds(x, y) & (z >= top - self.tolerance) & (z <= base + self.tolerance)
        layer = np.zeros(inside.shape, int)
        for bit in reversed(range(len(surfaces).bit_length())):
            deeper = xp.minimum(layer + (1 << bit), len(surfaces) - 2)
            layer = xp.where((terms * surfaces[deeper]).sum(-1) <= z, deeper, layer)
        return xp.where(inside, layer + 1, 0)

    def velocity_at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Float[Any, "..."]:
        """Compute the velocity at points. JAX may trace the model and the points.

        The coordinates broadcast together.

        Args:
            x: x on the map.
            y: y on the map; 0 in a planar model.
            z: Depth, positive down.

        Returns:
            Velocities in units of length per second; NaN outside the model, and where the
            slowness is not positive.
        """
        xp = namespace(self, x, y, z)
        layer, coefficients = self.layer_at(x, y, z), xp.asarray(self.slowness, float)
        slowness = (self.box.terms(x, y) * coefficients[layer - 1]).sum(-1)
        return 1 / xp.where((layer > 0) & (slowness > 0), slowness, np.nan)

    def _parts(self) -> list[Any]:
        return [self.slowness] if self.anisotropy is None else [self.slowness, self.anisotropy]

    def __repr__(self) -> str:
        return f"<CrosswellModel: {len(self.surfaces.value) - 1} layers>"


def _all_terms(name: str, rows: Any) -> Any:
    """Check rows of coefficients, and pad each with zeros to ten terms."""
    xp = jnp if is_traced(rows) else np
    rows = xp.asarray(rows, float)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size or rows.shape[1] > TERMS:
        raise InputError(f"`{name}` needs rows of up to ten coefficients, not shape {rows.shape}.")
    if xp is np and not np.isfinite(rows).all():
        raise InputError(f"The coefficients of `{name}` must be finite.")
    return xp.pad(rows, ((0, 0), (0, TERMS - rows.shape[1])))
