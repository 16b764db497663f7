"""Traveltimes and their derivatives in a model of any method."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.core.settings import Solver
from jaxtomo.inverse.operator import Frechet
from jaxtomo.methods import method_for
from jaxtomo.protocol.method import Method, Tracing
from jaxtomo.runtime.constant import is_traced


def traveltimes(
    model: Model,
    picks: Any,
    *,
    two_point: bool | None = None,
    rough: bool = False,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    forward: Solver | None = None,
    paths: Any = None,
) -> Float[Array, " pick"]:
    """Compute the traveltime of every pick through a model.

    It works under `jax.jit`, `grad`, `jvp`, `jacfwd`, `jacrev` and `vmap`, by way of the analytic
    derivatives. Only the times of a layered model have second derivatives too.

    Args:
        model: A model of any method, with velocities in the picks' unit of length per second.
        picks: Sources, receivers and phases. z is depth, positive down.
        two_point: In a layered model, whether to trace a ray to every receiver, rather than
            interpolate between rays that are less than a cell apart. By default it is true for up
            to 100,000 picks, or 10,000 if `rough`. Only two-point times are smooth in the model.
        rough: In a layered model, whether to bend as coarsely as an inversion's steps do.
        sources: Positions in place of the picks' sources, which JAX may transform: one point, or
            one for each pick. Statics remain those of the picks' own positions. Under `jit` or
            `vmap`, a position outside the model has the time `inf`.
        receivers: Positions in place of the picks' receivers, in the same way.
        forward: In a layered model, the solver. `"shooting"` uses fans of rays alone, and leaves
            shadows and head waves unreached. `"bending"` uses paths of least time alone. The
            default, `"hybrid"`, replaces those paths by rays where there are any.
        paths: In a layered model, paths from `find_paths` to bend in place of a search. The options
            with which they were found then hold.

    Returns:
        Seconds for each pick, with the model's statics added; `inf` where no path exists.

    Raises:
        InputError: If a phase does not suit the model, or a sensor lies outside it. A sensor just
            above the surface is lowered onto it instead, with a warning.

    Examples:
        >>> sources = [(x, 0) for x in range(2, 120, 20) for _ in range(24)]  # 6 shots
        >>> receivers = [(x, 0) for x in range(0, 120, 5)] * 6  # 24 geophones
        >>> picks = jt.Picks(sources, receivers)
        >>> model = jt.layer_cake((0, 115), [50], [(500, 3000)])  # v = 500 + 50 z, in m/s
        >>> times = jt.traveltimes(model, picks)
        >>> np.allclose(times, np.arcsinh(picks.distance / 20) / 25, rtol=1e-3)  # the closed form
        True
    """
    method, tracing = _checked(
        model, picks, Tracing(two_point, rough, sources, receivers, forward, paths)
    )
    return method.traveltimes(model, picks, tracing)


def frechet(
    model: Model,
    picks: Any,
    *,
    two_point: bool | None = None,
    rough: bool = False,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    forward: Solver | None = None,
    paths: Any = None,
) -> Frechet:
    """Compute the analytic derivatives of `traveltimes` with respect to `model.parameters`.

    Args:
        model: A model of any method.
        picks: Sources, receivers and phases.
        two_point: Whether to trace a ray to every receiver, as in `traveltimes`.
        rough: Whether to use the quicker search, as in `traveltimes`.
        sources: Positions in place of the picks' sources, as in `traveltimes`. They add no columns.
        receivers: Positions in place of the picks' receivers, in the same way.
        forward: The solver, as in `traveltimes`.
        paths: Paths to bend in place of a search, as in `traveltimes`.

    Returns:
        A `lineax` operator with a row for each pick and a column for each parameter, in seconds per
            unit of the parameter. It has `.mv(v)` and `.T`, and forms its matrix only for
            `.as_matrix()`. The row of a pick that no path reaches is zero.

    Raises:
        InputError: If a phase does not suit the model, or a sensor lies outside it.

    Examples:
        >>> sources = [(x, 0) for x in range(2, 120, 20) for _ in range(24)]  # 6 shots
        >>> receivers = [(x, 0) for x in range(0, 120, 5)] * 6  # 24 geophones
        >>> picks = jt.Picks(sources, receivers)
        >>> model = jt.layer_cake((0, 115), [50], [(500, 3000)])  # v = 500 + 50 z, in m/s
        >>> derivatives = jt.frechet(model, picks)
        >>> faster = 0.01 * model.parameters * (model.parameters >= 500)  # velocities, not depths
        >>> change = derivatives.mv(faster)
        >>> np.allclose(change, -0.01 * jt.traveltimes(model, picks), rtol=1e-3)
        True
    """
    method, tracing = _checked(
        model, picks, Tracing(two_point, rough, sources, receivers, forward, paths)
    )
    return method.frechet(model, picks, tracing)


def find_paths(
    model: Model,
    picks: Any,
    *,
    two_point: bool | None = None,
    rough: bool = False,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    forward: Solver | None = None,
    paths: Any = None,
    search: bool = True,
) -> Any:
    """Find the paths of the picks through a layered model, to bend them again in other models.

    `traveltimes(other, picks, paths=paths)` then needs no search. Each pick stays on its branch,
    so its time is smooth in the model, but is late if another branch has become the earlier.

    Args:
        model: A layered model, which JAX may trace.
        picks: Sources, receivers and phases.
        two_point: Whether to trace a ray to every receiver, as in `traveltimes`.
        rough: Whether to bend coarsely, as in `traveltimes`.
        sources: Positions in place of the picks' sources. Give them if later calls will.
        receivers: Positions in place of the picks' receivers, in the same way.
        forward: The solver, as in `traveltimes`.
        paths: Paths that were found before. A new path replaces one of them only if it is earlier.
        search: Whether to search for new paths. If not, `paths` are only bent.

    Returns:
        The `Paths`, with the time and the status of each pick.

    Raises:
        InputError: If the model is not layered, or `paths` do not suit the other arguments.

    Examples:
        >>> model = jt.layer_cake((0, 100), [10, 30], [1000, 2000])
        >>> picks = jt.Picks((0, 0), (80, 0))
        >>> paths = jt.find_paths(model, picks)
        >>> faster = model.with_parameters(model.parameters * np.where(model.parameters > 10, 2, 1))
        >>> np.allclose(jt.traveltimes(faster, picks, paths=paths), paths.time / 2)
        True
    """
    method, tracing = _checked(
        model, picks, Tracing(two_point, rough, sources, receivers, forward, paths)
    )
    return _require_paths(method, model)(model, picks, tracing, search)


def _require_paths(method: Method, model: Model) -> Callable:
    if not (find := getattr(method, "find_paths", None)):
        raise InputError(f"Paths are kept in layered models, not in a {type(model).__name__}.")
    return find


def _checked(model: Model, picks: Any, tracing: Tracing) -> tuple[Method, Tracing]:
    """Find the model's method, and check the options for it."""
    method = method_for(model.method, picks)
    method.require_solver(tracing.forward)
    if tracing.paths is not None:
        _require_paths(method, model)
    if (shots := method.picks.positions(picks).get("shot")) is None:
        return method, tracing
    return method, tracing._replace(
        sources=_checked_positions("sources", tracing.sources, shots.shape),
        receivers=_checked_positions("receivers", tracing.receivers, shots.shape),
    )


def _checked_positions(name: str, points: Any, shape: tuple[int, ...]) -> Any:
    """Return `points` as one point or a row for each pick, in NumPy unless they are traced."""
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
