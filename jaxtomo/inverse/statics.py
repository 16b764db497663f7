"""Delays that belong to a source or a receiver, and not to the ground between them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.runtime.constant import Constant

# Picks decide the shapes of the arrays, so under `jit` they are a constant.
jax.tree_util.register_static(Picks)


class Statics(eqx.Module):
    """Seconds added to every time from, or at, each of some `positions`; zero elsewhere."""

    delay: Float[Array | np.ndarray, " sensor"]
    _positions: Constant = eqx.field(static=True)

    def __init__(self, positions: ArrayLike, delay: ArrayLike) -> None:
        self._positions = Constant(positions)
        self.delay = np.asarray(delay, dtype=float)

    @property
    def positions(self) -> Float[np.ndarray, "sensor axis"]:
        return self._positions.value

    def index(
        self, points: Float[np.ndarray, "point axis"], tolerance: float
    ) -> Int[np.ndarray, " point"]:
        """Return the entry of `delay` for each point; one past the last if it has none."""
        return np.asarray(KDTree(self.positions).query(points, distance_upper_bound=tolerance)[1])

    def at(
        self, points: Float[np.ndarray, "point axis"], tolerance: float
    ) -> Float[np.ndarray, " point"]:
        """Return the delay at each point, in seconds."""
        return np.append(self.delay, 0)[self.index(points, tolerance)]


def statics_of(model: Any) -> tuple[Statics | None, Statics | None]:
    """Return the statics of the sources and those of the receivers; None where there are none."""
    return getattr(model, "source_statics", None), getattr(model, "receiver_statics", None)


def with_statics(model: Any, source: Statics | None = None, receiver: Statics | None = None) -> Any:
    return dataclasses.replace(model, source_statics=source, receiver_statics=receiver)


def with_source_delays(
    model: Any, positions: Float[np.ndarray, "shot axis"], seconds: Float[np.ndarray, " shot"]
) -> Any:
    """Return `model` with `seconds` added to its statics at the sources in `positions`."""
    source, receiver = statics_of(model)
    source = source or Statics(np.zeros((0, positions.shape[1])), [])
    index, count = source.index(positions, model.tolerance), len(source.delay)
    delay, new = np.bincount(index, seconds, count + 1)[:-1] + source.delay, index == count
    both = Statics(np.r_[source.positions, positions[new]], np.r_[delay, seconds[new]])
    return with_statics(model, both, receiver)


def without_source_delays(model: Any, positions: Float[np.ndarray, "shot axis"]) -> Any:
    """Return `model` with statics of zero at the sources in `positions`."""
    if (source := statics_of(model)[0]) is None:
        return model
    return with_source_delays(model, positions, -source.at(positions, model.tolerance))


def delays(
    model: Any, ends: Sequence[Float[np.ndarray, "point axis"]]
) -> list[Float[np.ndarray, " point"]]:
    """Return the model's delays at some sources and at some receivers."""
    return [
        np.zeros(len(points)) if statics is None else statics.at(points, model.tolerance)
        for statics, points in zip(statics_of(model), ends, strict=True)
    ]


def reported(
    model: Any, picks: Picks, rows: Int[np.ndarray, " used"], used: Picks, times: ArrayLike
) -> tuple[Float[np.ndarray, " pick"], Int[np.ndarray, " pick"]]:
    """Return the prediction and status of all `picks`, from padded `times` of those in `rows`.

    `used` holds the picks of `rows`, at their positions in the model.
    """
    predicted, status = np.full(len(picks), np.inf), picks.status
    added = sum(delays(model, (used.sources, used.receivers)))
    predicted[rows] = np.asarray(times, float)[: len(rows)] + added
    status[(status == Status.OK) & ~np.isfinite(predicted)] = Status.UNREACHED
    return predicted, status


def add_statics(model: Any, picks: Picks, times: Float[Array, " padded"]) -> Float[Array, " pick"]:
    """Strip the padding from `times`, and add the model's delays, which may be traced."""
    pairs = zip(statics_of(model), (picks.sources, picks.receivers), strict=True)
    found = [(one.delay, one.index(points, model.tolerance)) for one, points in pairs if one]
    return _add(times, found, np.zeros(len(picks)))


@jax.jit
def _add(times: Array, delays: list[tuple[Array, Array]], total: Array) -> Array:
    for delay, index in delays:
        total = total + jnp.append(delay, 0)[index]
    return times[: len(total)] + total
