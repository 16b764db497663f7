"""The attributes in a spline model, and their derivatives, for JAX's transformations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status
from jaxtomo.inverse.operator import Frechet
from jaxtomo.inverse.problem import Data, State
from jaxtomo.nip.attributes import TIME, Attributes
from jaxtomo.nip.forward.points import with_points_for
from jaxtomo.nip.forward.rows import Rows
from jaxtomo.nip.forward.solve import Forward, emerge, solve
from jaxtomo.nip.model import SplineModel, are_valid, points_of
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.autodiff.first import first_order, first_order_only
from jaxtomo.runtime.constant import is_traced, namespace
from jaxtomo.runtime.sharding import replicate


def predict(model: SplineModel, picks: Attributes) -> Float[Array, "pick 4"]:
    """Compute the attributes of every pick in a model.

    It works under the same JAX transformations as `jaxtomo.traveltimes`. Picks for which the model
    has no reflection point are located first; under a transformation, call `locate` beforehand.

    Args:
        model: The velocities and the reflection points.
        picks: The picks to model, which supply v0.

    Returns:
        A row of t0 in seconds, M, the angle in degrees and x for each pick, as in `picks.values`.
        The row is `inf` for a pick whose ray fails.

    Raises:
        InputError: If the model is not a `SplineModel`, or the picks are not `Attributes`.
    """
    _check_pair(model, picks)
    return _traced(model, picks, None)


def derivatives(model: SplineModel, picks: Attributes) -> Frechet:
    """Compute the Fréchet derivatives of `predict`, as `jaxtomo.frechet` does for times.

    Args:
        model: The velocities, and a reflection point for each usable pick.
        picks: The picks to model.

    Returns:
        A linear operator from changes of `model.parameters` to changes of the attributes. It has
        four rows for each pick: t0, M, the angle and x.

    Raises:
        InputError: If the model has no reflection point for a usable pick. Use `locate` first.
    """
    _check_pair(model, picks)
    return _frechet(model, picks, lambda rows: rows)


def traveltimes(model: SplineModel, picks: Attributes, tracing: Tracing) -> Float[Array, " pick"]:
    _refuse_positions(tracing)
    return _traced(model, picks, TIME)


def frechet(model: SplineModel, picks: Attributes, tracing: Tracing) -> Frechet:
    _refuse_positions(tracing)
    return _frechet(model, picks, Rows.times)


def _refuse_positions(tracing: Tracing) -> None:
    if tracing.sources is not None or tracing.receivers is not None:
        raise InputError(
            "A NIP pick has no source or receiver to move: its x is one of the predicted "
            "attributes, and its reflection point is among `model.parameters`."
        )


def _traced(model: SplineModel, picks: Attributes, wanted: int | None) -> Array:
    if not is_traced(model.velocity, model.points):
        model = with_points_for(model, picks)
    forward = Forward.of(model, picks)
    return _predict(forward, _state(forward, model, point_rows(model, picks)), len(picks), wanted)


def _state(forward: Forward, model: SplineModel, rows: Int[np.ndarray, " pick"]) -> State:
    """Return the state. It is zero, so that every ray fails, if a velocity is not valid."""
    state = forward.state(model, rows)
    return replicate(namespace(state).where(are_valid(model.velocity, model.z), state, 0))


@eqx.filter_jit
def _predict(forward: Forward, state: State, count: int, wanted: int | None) -> Array:
    def linearise(arguments: tuple[Forward, State]) -> tuple[Data, Callable[[Any], Data]]:
        # The derivatives are traced separately, so that a plain call does not compute them.
        values, _ = emerge(*arguments)
        return values.ravel(), lambda change: solve(*arguments).rows.product(change[1])

    values = first_order(linearise, (forward, state)).reshape(-1, 4)[:count]
    return values if wanted is None else values[:, wanted]


class _ByParameters(eqx.Module):
    """Rows for picks that may be in another order than the model's points, or share them."""

    rows: Rows
    parameter: Int[Array | np.ndarray, " column"]
    count: int = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.count

    def product(self, vector: State) -> Data:
        return self.rows.product(vector[self.parameter])

    mv = product

    def rmv(self, vector: Data) -> State:
        like = jax.ShapeDtypeStruct((self.count,), vector.dtype)
        return jax.linear_transpose(self.product, like)(vector)[0]

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        columns, values = self.rows.entries(rows)
        return self.parameter[columns], values


def _frechet(model: SplineModel, picks: Attributes, some: Callable[[Rows], Rows]) -> Frechet:
    forward, points = Forward.of(model, picks), point_rows(model, picks)
    rows = some(solve(forward, first_order_only(_state(forward, model, points))).rows)
    count = forward.coefficients + model.points.size
    operator = _ByParameters(rows, forward.parameters(points), count)
    return Frechet(operator, np.arange(count), len(picks) * rows.by_point.shape[1])


def _check_pair(model: Any, picks: Any) -> None:
    """Refuse a model and picks that are not both of this method."""
    if not (isinstance(model, SplineModel) and isinstance(picks, Attributes)):
        raise InputError(
            "A nip model goes with CRS attributes (x, t0, angle, radius, v0), and the other "
            "models with traveltimes between sources and receivers."
        )


def point_rows(model: SplineModel, picks: Attributes) -> Int[np.ndarray, " pick"]:
    """Return the row of the model's point for each pick, and -1 for a pick that is set aside."""
    rows, usable = points_of(model, picks), picks.status == Status.OK
    if missing := np.count_nonzero(usable & (rows < 0)):
        raise InputError(
            f"The model has no reflection point for {missing:,} of these picks, so their "
            "derivatives are not defined. Use `jaxtomo.nip.locate(model, picks)` as the model."
        )
    return np.where(usable, rows, -1)
