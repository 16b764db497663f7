"""The smooth model: B-spline velocity, and a reflection point for each pick (Duveneck, eq. 6)."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline

from jaxtomo.core.errors import InputError
from jaxtomo.nip import spline
from jaxtomo.nip.attributes import Attributes
from jaxtomo.runtime.constant import Constant, is_traced

# Picks decide the shapes of the arrays, so under `jit` they are a constant.
jax.tree_util.register_static(Attributes)


class SplineModel(eqx.Module):
    """Velocity as B-splines of degree 4; or of degree 3 in depth alone, if there is one `x`.

    Args:
        x, z: Evenly spaced knots. Beyond them, velocity goes on linearly.
        velocity: A coefficient at each knot, on `(z, x)`; or one for all, or a function of
            `(x, z)`. A linear function is matched exactly, and any other is smoothed a little.
        points: Rows of x, z and dip. Dip is in degrees, positive where a reflector deepens with x.
        picked: For each point, the x, t0, angle and radius of the pick that it belongs to. Without
            them, points and picks are paired by row.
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
        # Above the surface a steep gradient may well run through zero.
        if not (np.isfinite(self.velocity).all() and np.all(self.velocity[grid[1] >= 0] > 0)):
            raise InputError("Velocities must be positive and finite.")
        self.points = np.array(points, float, ndmin=2) if np.size(points) else np.zeros((0, 3))
        if self.points.shape[1:] != (3,) or not np.isfinite(self.points).all():
            raise InputError("Reflection points need finite rows of (x, z, dip).")
        if picked is not None and np.shape(picked) != (len(self.points), 4):
            raise InputError("`picked` needs a row of (x, t0, angle, radius) for each point.")
        self._picked = None if picked is None else Constant(picked)

    @property
    def x(self) -> Float[np.ndarray, " x"]:
        return self._x.value

    @property
    def z(self) -> Float[np.ndarray, " z"]:
        return self._z.value

    @property
    def picked(self) -> Float[np.ndarray, "point 4"] | None:
        return None if self._picked is None else self._picked.value

    @property
    def spacing(self) -> tuple[float, float]:
        """In z and in x. In 1-D, the second is the depth of the model."""
        across = np.ptp(self.x) / (len(self.x) - 1) if len(self.x) > 1 else self.z[-1]
        return float(np.ptp(self.z) / (len(self.z) - 1)), float(across)

    @property
    def extent(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ranges of x and of z that the knots cover. In 1-D, x reaches around the picks."""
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
        """`parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        return np.concatenate([np.asarray(a, float).ravel() for a in (self.velocity, self.points)])

    def with_parameters(self, parameters: Any) -> "SplineModel":
        """The same model with other `parameters`, which may be traced."""
        count, total = self.velocity.size, self.velocity.size + self.points.size
        if np.shape(parameters) != (total,):
            raise InputError(f"The model has {total} parameters, not shape {np.shape(parameters)}.")
        values = parameters if is_traced(parameters) else np.array(parameters, float)
        parts = values[:count].reshape(self.velocity.shape), values[count:].reshape(-1, 3)
        return eqx.tree_at(lambda model: (model.velocity, model.points), self, parts)

    def with_points(self, points: ArrayLike, picks: Attributes | None = None) -> "SplineModel":
        """The same velocities with other reflection points, one for each of `picks`."""
        picked = None if picks is None else _identity(picks)
        return SplineModel(self.x, self.z, np.asarray(self.velocity), points, picked)

    def velocity_at(self, x: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "..."]:
        """Velocity at any points."""
        return interpolant(self)(np.asarray(x, float), np.asarray(z, float), (0, 0))


def interpolant(model: SplineModel) -> Callable[[Any, Any, tuple[int, int]], np.ndarray]:
    """A NumPy function of x, z and the orders of a derivative by z and by x."""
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
    """As `velocity_at`, and much quicker."""
    down, across = (
        spline.values((axis - knots[0]) / step, len(knots), degree)
        for axis, knots, step, degree in zip(
            (z, x),
            (model.z, model.x),
            model.spacing,
            spline.degrees(model.velocity.shape),
            strict=True,
        )
    )
    return down @ np.asarray(model.velocity, float) @ across.T


def points_of(model: SplineModel, picks: Attributes) -> Int[np.ndarray, " pick"]:
    """The row of `model.points` that belongs to each pick, or -1."""
    picked, wanted = model.picked, _identity(picks)
    if picked is None:
        return np.arange(len(picks)) if len(model.points) == len(picks) else np.full(len(picks), -1)
    if np.array_equal(picked, wanted):
        return np.arange(len(picks))
    rows = {tuple(key): row for row, key in enumerate(picked.tolist())}
    return np.array([rows.get(tuple(key), -1) for key in wanted.tolist()])


def _identity(picks: Attributes) -> Float[np.ndarray, "pick 4"]:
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
