"""The smooth model: B-spline velocity, and a reflection point for each pick (Duveneck, eq. 6)."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.nip import spline
from jaxtomo.nip.attributes import Attributes
from jaxtomo.runtime.constant import Constant, is_traced, namespace

# Picks decide the shapes of the arrays, so under `jit` they are a constant.
jax.tree_util.register_static(Attributes)


@refusing_tracers
class SplineModel(eqx.Module):
    """A smooth velocity model, with a reflection point for each pick (Duveneck, eq. 6).

    The velocity is a sum of B-splines of degree 4, or of degree 3 in depth alone if there is only
    one `x`. Beyond the knots it continues linearly.

    Args:
        x: The evenly spaced knots along the line.
        z: The evenly spaced knots in depth, positive down from the datum.
        velocity: The coefficients, in units of length per second: an array on `(z, x)`, one value,
            or a function of x and z. A linear function is matched exactly, and any other is
            smoothed a little.
        points: A row of x, z and dip for each reflection point. Dip is in degrees, positive where a
            reflector deepens with x.
        picked: For each point, the x, t0, angle and radius of the pick that it belongs to. Without
            them, points and picks are paired by row.

    Raises:
        InputError: If the knots are uneven, an array has the wrong shape, or a velocity at or below
            the datum is not positive.

    Examples:
        >>> model = jt.nip.SplineModel([0, 500, 1000], [0, 400, 800], lambda x, z: 2000 + z / 2)
        >>> model.velocity_at(250, [100, 600]).round().tolist()
        [2050.0, 2300.0]
    """

    method: ClassVar[str] = "nip"

    velocity: Float[Array | np.ndarray, "z x"]
    points: Float[Array | np.ndarray, "point 3"]
    _x: Constant = eqx.field(static=True)
    _z: Constant = eqx.field(static=True)
    _picked: Constant | None = eqx.field(static=True)

    def __init__(
        self,
        x: ArrayLike,
        z: ArrayLike,
        velocity: ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike],
        points: ArrayLike = (),
        picked: ArrayLike | None = None,
    ) -> None:
        self._x, self._z = _knots("x", x, 1), _knots("z", z, 2)
        if not self._z.value[-1] > 0:
            raise InputError("The knots must reach below the surface: z is depth, positive down.")
        grid = np.meshgrid(self._x.value, self._z.value)
        values: Any = velocity(*grid) if callable(velocity) else velocity
        if is_traced(values, points):
            raise InputError("Build the model first, then trace `model.with_parameters`.")
        values, shape = np.array(values, float), grid[0].shape
        if values.shape not in ((), shape, shape[:1] if shape[1] == 1 else ()):
            raise InputError(f"The knots need velocities of shape {shape}, not {values.shape}.")
        self.velocity = np.resize(values, shape)
        if not are_valid(self.velocity, self.z):
            raise InputError("Velocities must be positive and finite.")
        self.points = np.array(points, float, ndmin=2) if np.size(points) else np.zeros((0, 3))
        if self.points.shape[1:] != (3,) or not np.isfinite(self.points).all():
            raise InputError("Reflection points need finite rows of (x, z, dip).")
        if picked is not None and np.shape(picked) != (len(self.points), 4):
            raise InputError("`picked` needs a row of (x, t0, angle, radius) for each point.")
        self._picked = None if picked is None else Constant(picked)

    @property
    def x(self) -> Float[np.ndarray, " x"]:
        """The positions of the knots along the line."""
        return self._x.value

    @property
    def z(self) -> Float[np.ndarray, " z"]:
        """The depths of the knots, positive down."""
        return self._z.value

    @property
    def picked(self) -> Float[np.ndarray, "point 4"] | None:
        """The x, t0, angle and radius of each point's pick; None if they are paired by row."""
        return None if self._picked is None else self._picked.value

    @property
    def spacing(self) -> tuple[float, float]:
        """The spacing of the knots in z and in x. In 1-D, the second is the model's depth."""
        across = np.ptp(self.x) / (len(self.x) - 1) if len(self.x) > 1 else self.z[-1]
        return float(np.ptp(self.z) / (len(self.z) - 1)), float(across)

    @property
    def extent(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ranges of x and of z that the knots cover. In 1-D, x spans the picks and a margin."""
        left, right, depth = self.x[0], self.x[-1], float(self.z[-1])
        if len(self.x) == 1:
            x = np.r_[self.x, [] if self.picked is None else self.picked[:, 0]]
            left, right = x.min() - depth / 4, x.max() + depth / 4
        return (float(left), float(right)), (0.0, depth)

    @property
    def parameters(self) -> Float[Array, " parameter"]:
        """The coefficients row by row, then the x, z and dip of one point after another."""
        return _joined(self.velocity, self.points)

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """The `parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        return np.concatenate([np.asarray(a, float).ravel() for a in (self.velocity, self.points)])

    def with_parameters(self, parameters: Any) -> "SplineModel":
        """Return the same model with other parameters.

        Args:
            parameters: A flat array in the order of `parameters`. It may be traced.

        Returns:
            A new model with the same knots, whose points belong to the same picks.

        Raises:
            InputError: If the array has the wrong shape.
        """
        count, total = self.velocity.size, self.velocity.size + self.points.size
        if np.shape(parameters) != (total,):
            raise InputError(f"The model has {total} parameters, not shape {np.shape(parameters)}.")
        values = parameters if is_traced(parameters) else np.array(parameters, float)
        parts = values[:count].reshape(self.velocity.shape), values[count:].reshape(-1, 3)
        return eqx.tree_at(lambda model: (model.velocity, model.points), self, parts)

    def with_points(self, points: ArrayLike, picks: Attributes | None = None) -> "SplineModel":
        """Return the same velocities with other reflection points.

        Args:
            points: A row of x, z and dip in degrees for each point.
            picks: The picks that the points belong to, one for each. Without them, points and picks
                are paired by row.

        Returns:
            The new model.
        """
        picked = None if picks is None else _identity(picks)
        return SplineModel(self.x, self.z, np.asarray(self.velocity), points, picked)

    def velocity_at(self, x: ArrayLike, z: ArrayLike) -> Float[Any, "..."]:
        """Evaluate the velocity at any points, also beyond the knots. JAX may trace both.

        Args:
            x: The positions along the line.
            z: The depths, positive down, which are broadcast with `x`.

        Returns:
            The velocity at each point.
        """
        if namespace(self, x, z) is jnp:
            knots = self.z[0], self.x[0]
            at = zip((z, x), knots, self.spacing, strict=True)
            at = [(jnp.asarray(point) - first) / step for point, first, step in at]
            return jnp.vectorize(partial(spline.evaluate, self.velocity))(*at)
        return interpolant(self)(np.asarray(x, float), np.asarray(z, float), (0, 0))


def are_valid(velocity: Float[Any, "z x"], z: Float[np.ndarray, " z"]) -> Any:
    """Say whether the coefficients are finite, and positive from the datum down.

    Above it, a steep gradient may well run through zero. JAX may trace the coefficients.
    """
    xp = namespace(velocity)
    velocity = xp.asarray(velocity)
    return xp.all(xp.isfinite(velocity) & ((velocity > 0) | (z[:, None] < 0)))


def interpolant(model: SplineModel) -> Callable[[Any, Any, tuple[int, int]], np.ndarray]:
    """Return the velocity as a NumPy function of x, z and the orders of derivative in z and x."""
    values, (down, across) = np.asarray(model.velocity, float), spline.degrees(model.velocity.shape)
    if across == 0:
        values, across = np.tile(values, 2), 1
    (rows, columns), (dz, dx) = values.shape, model.spacing
    values = spline.extension(rows, down) @ values @ spline.extension(columns, across).T
    joins = model.z[0] + dz * spline.breaks(rows, down), dx * spline.breaks(columns, across)
    pieces = NdBSpline(joins, values, (down, across))
    return lambda x, z, orders: pieces(
        np.stack(np.broadcast_arrays(z, x - model.x[0]), axis=-1), nu=orders
    )


def velocity_on_grid(
    model: SplineModel, x: Float[np.ndarray, " column"], z: Float[np.ndarray, " row"]
) -> Float[np.ndarray, "row column"]:
    """Evaluate the velocity on a regular grid, much faster than `velocity_at` does."""
    (dz, dx), (degree_z, degree_x) = model.spacing, spline.degrees(model.velocity.shape)
    down = spline.values((z - model.z[0]) / dz, len(model.z), degree_z)
    across = spline.values((x - model.x[0]) / dx, len(model.x), degree_x)
    return down @ np.asarray(model.velocity, float) @ across.T


def points_of(model: SplineModel, picks: Attributes) -> Int[np.ndarray, " pick"]:
    """Return the row of `model.points` that belongs to each pick, or -1 if there is none."""
    picked, wanted = model.picked, _identity(picks)
    if picked is None:
        return np.arange(len(picks)) if len(model.points) == len(picks) else np.full(len(picks), -1)
    if np.array_equal(picked, wanted):
        return np.arange(len(picks))
    rows = {tuple(key): row for row, key in enumerate(picked.tolist())}
    return np.array([rows.get(tuple(key), -1) for key in wanted.tolist()])


def _identity(picks: Attributes) -> Float[np.ndarray, "pick 4"]:
    """Return the values by which a pick is matched with its reflection point."""
    columns = np.c_[picks.x, picks.time, picks.angle, picks.radius]
    return np.where(np.isfinite(columns), columns, 0)


def _knots(name: str, values: ArrayLike, fewest: int) -> Constant:
    knots = np.atleast_1d(np.asarray(values, float))
    steps = np.diff(knots)
    even = np.all(steps > 0) and np.allclose(steps, steps[..., :1], rtol=1e-6, atol=0)
    if knots.ndim != 1 or len(knots) < fewest or not (np.isfinite(knots).all() and even):
        raise InputError(f"`{name}` needs {fewest} or more knots that increase in even steps.")
    return Constant(knots)


@jax.jit
def _joined(velocity: Any, points: Any) -> Array:
    return jnp.concatenate([velocity.ravel(), points.ravel()])
