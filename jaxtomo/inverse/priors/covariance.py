"""The covariance of a random field, as a public operator."""

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.inverse.operator import register_general
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.prior import Prior, build_prior
from jaxtomo.runtime.compiler import in_full_precision

_SHAPES = "exponential", "matern", "gaussian", "spherical"


@refusing_tracers
@register_general
class Covariance(lx.AbstractLinearOperator):
    """The covariance of a field at some points (Trinks et al. 2005, eqs 14-18), for lineax.

    It has `.mv(v)` and `.as_matrix()`. Above 1,024 points it is applied by FFT on a grid.

    Args:
        points: A row of up to three coordinates for each unknown, or one coordinate each.
        deviation: The standard deviation, for all points or for each. JAX may trace it.
        ranges: The distance at which the correlation has all but gone, for all axes or for each.
        shape: `"exponential"`, `"matern"`, `"gaussian"` or `"spherical"`.
        nugget: The share of the variance that is added on the diagonal.

    Raises:
        InputError: If an argument has the wrong shape, or a range is not positive.

    Examples:
        >>> covariance = jt.Covariance([0, 10], deviation=2, ranges=30)
        >>> np.asarray(covariance.as_matrix()).round(2).tolist()
        [[4.0, 1.47], [1.47, 4.0]]
    """

    _correlation: Prior
    _deviation: Float[Array, " point"]
    _count: int = eqx.field(static=True)

    def __init__(
        self,
        points: ArrayLike,
        deviation: ArrayLike,
        ranges: ArrayLike,
        shape: str = "exponential",
        nugget: float = 0.0,
    ) -> None:
        at, ranges = np.asarray(points, float), np.ravel(np.asarray(ranges, float))
        at = at[:, None] if at.ndim == 1 else at
        if at.ndim != 2 or not at.size or at.shape[1] > 3 or not np.isfinite(at).all():
            raise InputError("`points` must have a row of one to three finite coordinates each.")
        if len(ranges) not in (1, at.shape[1]) or not (np.all(ranges > 0) and nugget >= 0):
            raise InputError(
                "Give one positive range or one for each axis, and no negative nugget."
            )
        if jnp.shape(deviation) not in ((), (len(at),)):
            raise InputError(f"`deviation` must be one number, or {len(at)} of them.")
        if shape not in _SHAPES:
            raise InputError(f"The shape {shape!r} is not one of {', '.join(_SHAPES)}.")
        each = tuple(np.broadcast_to(ranges, at.shape[1]).tolist())
        field = Field("", np.arange(len(at)), at, 1.0, each, shape, nugget)
        self._correlation, self._count = build_prior([field], len(at)), len(at)
        self._deviation = jnp.asarray(deviation, float)

    @in_full_precision
    def mv(self, vector: Float[Array, " point"]) -> Float[Array, " point"]:
        """Multiply a vector by the covariance.

        Args:
            vector: A value for each point.

        Returns:
            The product.
        """
        return self._deviation * self._correlation.covariance(self._deviation * vector)

    def as_matrix(self) -> Float[Array, "point point"]:
        """Form the matrix.

        Returns:
            The covariance of each pair of points.
        """
        return jax.vmap(self.mv)(jnp.eye(self._count))

    def transpose(self) -> "Covariance":
        """Transpose the operator.

        Returns:
            The operator itself, which is symmetric.
        """
        return self

    def in_structure(self) -> jax.ShapeDtypeStruct:
        """Describe the vectors that it takes.

        Returns:
            Their shape and type.
        """
        return jax.ShapeDtypeStruct((self._count,), jnp.result_type(float))

    def out_structure(self) -> jax.ShapeDtypeStruct:
        """Describe the vectors that it gives.

        Returns:
            Their shape and type.
        """
        return self.in_structure()


lx.is_symmetric.register(Covariance, lambda _: True)
lx.is_positive_semidefinite.register(Covariance, lambda _: True)
