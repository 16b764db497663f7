"""Traveltimes and their derivatives in a model of any method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.inverse.operator import Frechet
from jaxtomo.methods import method_for
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.constant import is_traced


def traveltimes(
    model: Model,
    picks: Any,
    *,
    two_point: bool | None = None,
    rough: bool = False,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
) -> Float[Array, " pick"]:
    """Seconds from each source to its receiver, with the model's statics; `inf` if no path exists.

    It works under `jit`, `grad`, `jvp`, `jacfwd`, `jacrev` and `vmap`, through the analytic
    derivatives. A second derivative is refused.

    Args:
        two_point: In a layered model, whether to trace a ray to every receiver, or to interpolate
            between rays that are less than a cell apart. By default, the first for up to 10,000
            picks.
        rough: In a layered model, whether to make do with the quicker search of an inversion.
        sources, receivers: Positions in place of the picks' own, which JAX may transform: one
            point, or one for each pick. Statics stay those of the picks' own positions. Under
            `jit` or `vmap`, a position outside the model has the time `inf`.

    Raises:
        InputError: If a phase does not suit the model, or a sensor lies outside it. One just above
            the surface is lowered onto it instead, with a warning.
    """
    method = method_for(model.method, picks)
    if (own := method.picks.positions(picks).get("shot")) is not None:
        sources = _positions("sources", sources, own.shape)
        receivers = _positions("receivers", receivers, own.shape)
    return method.traveltimes(model, picks, Tracing(two_point, rough, sources, receivers))


def frechet(
    model: Model, picks: Any, *, two_point: bool | None = None, rough: bool = False
) -> Frechet:
    """The analytic derivatives of `traveltimes` by `model.parameters`.

    The result is a `lineax` operator that never forms its matrix unless asked: `.mv(v)`, `.T`,
    `.as_matrix()`. The row of a pick that nothing reaches is zero.
    """
    return method_for(model.method, picks).frechet(model, picks, Tracing(two_point, rough))


def _positions(name: str, points: Any, shape: tuple[int, ...]) -> Any:
    """`points` as one point or a row for each pick; in NumPy, unless they are traced."""
    if points is None:
        return None
    traced = is_traced(*jax.tree.leaves(points))
    points = jnp.asarray(points, float) if traced else np.asarray(points, float)
    count, axes = shape
    if points.shape not in ((axes,), (1, axes), (count, axes)):
        raise InputError(
            f"`{name}` must be one point or one for each of the {count} picks, of shape ({axes},) "
            f"or ({count}, {axes}), not {points.shape}."
        )
    if not (traced or np.isfinite(points).all()):
        raise InputError(f"`{name}` must be finite.")
    return points.reshape(axes) if points.size == axes else points
