"""Conversions between picks and reflection points, in a given velocity model."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status
from jaxtomo.nip.attributes import POSITION, Attributes
from jaxtomo.nip.forward.descend import descend
from jaxtomo.nip.forward.rows import Elimination
from jaxtomo.nip.forward.solve import Forward, emerge, solve
from jaxtomo.nip.model import SplineModel, points_of
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, replicate

NO_DIP = 90.0
"""The dip that marks a pick without a reflection point. Its ray counts as turned."""
_STEPS = 6
"""The number of Gauss-Newton steps in `locate`."""


def traced_down(model: SplineModel, picks: Attributes) -> Float[np.ndarray, "pick 3"]:
    """Return the points that fit t0, the angle and x, and leave all the misfit to M."""
    usable, points = picks.status == Status.OK, np.full((len(picks), 3), np.nan)
    points[usable] = descend(model, picks.values[usable], picks.v0[usable])[:, -1]
    return mark_lost(points, np.isnan(points[:, 0]), picks)


def mark_lost(
    points: Float[np.ndarray, "pick 3"], lost: Bool[np.ndarray, " pick"], picks: Attributes
) -> Float[np.ndarray, "pick 3"]:
    """Replace each point that is `lost` by one with the dip `NO_DIP`."""
    return np.where(lost[:, None], np.c_[picks.x, np.full((len(picks), 2), [0, NO_DIP])], points)


def locate(model: SplineModel, picks: Attributes) -> SplineModel:
    """Find the reflection points that fit the picks best in a model, as in map migration.

    Args:
        model: The velocities. Its own reflection points are ignored.
        picks: The picks to locate. Their errors weight the four attributes.

    Returns:
        The same velocities, with a reflection point for each pick. A pick that is set aside, or
        whose ray turns on the way down, gets a placeholder with a dip of 90°.
    """
    best, forward = traced_down(model, picks), Forward.of(model, picks)
    observed = np.where((picks.status == Status.OK)[:, None], picks.values, 0)
    data = replicate([pad(part, len(forward.v0), 1) for part in (observed, picks.errors)])
    least, move = np.full(len(picks), np.inf), np.zeros_like(best)
    for _ in range(_STEPS):
        values, _, rows = solve(forward, _state(forward, model, best + move))
        found = _improve(values, rows.by_point, *data)
        cost, onward = (np.asarray(part, float)[: len(picks)] for part in found)
        better = (cost < least)[:, None]
        best, move = np.where(better, best + move, best), np.where(better, onward, move / 2)
        least = np.minimum(cost, least)
    return model.with_points(best, picks)


def with_points_for(model: SplineModel, picks: Attributes) -> SplineModel:
    """Return a model with a point for each pick in order: its own point, or a located one."""
    rows = points_of(model, picks)
    points = np.r_[np.asarray(model.points, float), [[0, 0, NO_DIP]]][rows]
    if (new := (rows < 0) & (picks.status == Status.OK)).any():
        points[new] = locate(model, picks[new]).points
    return model.with_points(points, picks)


def synthesise(model: SplineModel) -> Attributes:
    """Compute the exact picks of a model's reflection points.

    Args:
        model: A model with reflection points.

    Returns:
        A pick for each point, whose v0 is the model's velocity where the ray emerges. A point whose
        ray fails gives a pick without a time.

    Raises:
        InputError: If the model has no reflection points.
    """
    if not len(model.points):
        raise InputError("The model has no reflection points. Give it some: `with_points`.")
    points = np.asarray(model.points, float)
    # The rays do not depend on v0, and with a slow one no ray is too steep to have an angle.
    slow = 1e-3 * np.abs(np.asarray(model.velocity)).mean()
    picks = Attributes(points[:, 0], 1.0, 0.0, np.abs(points[:, 1]), slow)
    values, status = modelled(model, picks)
    x = np.where(status == Status.OK, values[:, POSITION], picks.x)
    v0 = model.velocity_at(np.where(status == Status.OK, x, model.x.mean()), 0.0)
    picks = Attributes(x, 1.0, 0.0, picks.radius, v0)
    values, status = modelled(model, picks)
    values[status != Status.OK] = np.nan
    values[:, POSITION] = x
    return picks.with_values(values)


def modelled(
    model: SplineModel, picks: Attributes
) -> tuple[Float[np.ndarray, "pick 4"], Int[np.ndarray, " pick"]]:
    """Trace the ray from each pick's point in `model`, and return its values and its status."""
    forward = Forward.of(model, picks)
    values, status = emerge(forward, _state(forward, model, np.asarray(model.points)))
    return np.array(values, float)[: len(picks)], np.array(status, int)[: len(picks)]


def _state(forward: Forward, model: SplineModel, points: Float[np.ndarray, "pick 3"]) -> Array:
    return replicate(forward.state(model.with_points(points), np.arange(len(points))))


@program
def _improve(values: Array, by_point: Array, observed: Array, error: Array) -> tuple[Array, Array]:
    residual = observed - values
    move = Elimination.of(by_point, error**-2).best_move(jnp.nan_to_num(residual, neginf=0))
    return all_gather((((residual / error) ** 2).sum(axis=1), move))
