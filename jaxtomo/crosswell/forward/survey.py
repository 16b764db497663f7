"""A model's geometry and its picks, laid out for the tracer."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.box import in_space
from jaxtomo.crosswell.forward.bundle import WIDTH
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import TERMS, to_powers
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.padding import bucket, pad
from jaxtomo.runtime.sharding import balanced_order, shardable

Points = Float[np.ndarray, "pick 3"]

_LAYER_MULTIPLE = 32
"""The layers are padded to a multiple of this, so that similar models share a compiled program."""


class Survey(eqx.Module):
    """The padded arrays that do not change with slowness. Lengths are in units of `size`."""

    surfaces: Float[Array | np.ndarray, "surface 10"]
    """The depth of each surface, as coefficients of powers."""
    layers: Int[Array | np.ndarray, ""]
    powers: Float[Array | np.ndarray, "10 10"]
    """The matrix that converts Chebyshev coefficients to those of powers."""
    size: Float[Array | np.ndarray, ""]
    ends: Float[Array | np.ndarray, "2 datum 3"]
    """The sources, and the receivers."""
    datum: Int[Array | np.ndarray, "bundle ray"]
    """The datum of each ray; -1 where there is none."""
    slot: Int[Array | np.ndarray, " datum"]
    """The index of each datum in the flattened `datum`."""
    anisotropic: bool = eqx.field(static=True, default=False)

    def split(self, state: Any) -> tuple[Any, Any]:
        """Return the rows of Chebyshev coefficients in a `model_state`, and any anisotropy."""
        size = (len(self.surfaces) - 1) * TERMS
        return state[:size].reshape(-1, TERMS), state[size:] if self.anisotropic else None


def plan(model: CrosswellModel, sources: Points, receivers: Points) -> Survey:
    """Lay out a survey.

    Rays that cross nearly the same layers share a bundle, so that little work is wasted.
    """
    box, count = model.box, len(sources)
    layers = len(model.surfaces.value) - 1
    first, last = np.sort([model.layer_at(*end.T) for end in (sources, receivers)], axis=0)
    side = max(np.sqrt(WIDTH * (np.ptp(first) + 1) * (np.ptp(last) + 1) / (2 * count)), 1)
    strip = (first / side).astype(int)
    order = np.lexsort((first, np.where(strip % 2, -last, last), strip))

    bundles = shardable(bucket(-(-count // WIDTH), 8))
    slots = (balanced_order(bundles)[:, None] * WIDTH + np.arange(WIDTH)).ravel()
    datum, slot = np.full(len(slots), -1, np.int32), slots.astype(np.int32)
    datum[slots[:count]], slot[order] = order, slots[:count]

    powers = to_powers(box.half[1] / box.half[0])
    surfaces = model.surfaces.value @ powers
    surfaces[:, 0] -= _middle(model)
    padding = -layers % _LAYER_MULTIPLE
    surfaces = np.pad(surfaces / box.half[0], ((0, padding), (0, 0)), "edge")
    ends = np.stack([pad(to_local(model, end), len(slots)) for end in (sources, receivers)])
    size, datum = np.array(box.half[0]), datum.reshape(bundles, WIDTH)
    arrays = surfaces, np.array(layers, np.int32), powers, size, ends, datum, slot
    return Survey(*arrays, anisotropic=model.anisotropy is not None)


def model_state(model: CrosswellModel, survey: Survey) -> Any:
    """Return the parameters, with the last layer repeated as padding."""
    layers = np.minimum(np.arange(len(survey.surfaces) - 1), len(model.slowness) - 1)
    state = model.slowness[layers].reshape(-1)
    if model.anisotropy is None:
        return state
    return namespace(model).concatenate([state, model.anisotropy[layers]])


def parameter_columns(model: CrosswellModel, survey: Survey) -> Int[np.ndarray, " parameter"]:
    """Return the index in the state of each of `model.parameters`."""
    ratios = np.arange(survey.anisotropic * len(model.slowness))
    return np.r_[0 : model.slowness.size, (len(survey.surfaces) - 1) * TERMS + ratios]


def to_local(model: CrosswellModel, points: Any) -> Any:
    """Convert points on the map to the tracer's coordinates. JAX may trace them."""
    (east, north), box = model.box.direction, model.box
    turn = np.array([[east, -north, 0], [north, east, 0], [0, 0, 1]]) / box.half[0]
    centred = points - np.array([*box.centre, _middle(model)])
    return (centred[..., None] * turn).sum(axis=-2)


def on_map(model: CrosswellModel, points: Float[np.ndarray, "... 3"]) -> np.ndarray:
    """Convert points in the tracer's coordinates to the map. This inverts `to_local`."""
    (x, y, z), half = np.moveaxis(points, -1, 0), model.box.half
    return np.stack([*model.box.on_map(x, y * half[0] / half[1]), z * half[0] + _middle(model)], -1)


def _middle(model: CrosswellModel) -> float:
    return float(model.surfaces.value[:, 0].mean())


def sensors_in(model: CrosswellModel, picks: Picks) -> tuple[Points, Points]:
    """Return the sources and the receivers in three dimensions.

    Raises:
        InputError: If the picks do not suit the model.
    """
    if later := sorted(set(np.unique(picks.phase).tolist()) - {"first", ""}):
        raise InputError(
            f"The crosswell method models direct arrivals only, but some picks have the phase "
            f"{later[0]!r}. Remove them, or name it `first` under [phases] in the config."
        )
    return inside(model, picks.sources, "source"), inside(model, picks.receivers, "receiver")


def inside(model: CrosswellModel, given: Float[np.ndarray, "point axis"], kind: str) -> Points:
    """Return `given` in three dimensions, or raise an `InputError` if any is outside the model."""
    if given.shape[1] == 2 and not model.planar:
        raise InputError("The model is 3-D, but the picks have no y. Add source_y and receiver_y.")
    points = in_space(given)
    if len(outside := np.flatnonzero(model.layer_at(*points.T) == 0)):
        x, y, _ = points[outside[0]]
        depths = model.surface_depths(x, y)
        where = f"there from z = {depths[0]:.10g} to {depths[-1]:.10g}"
        raise InputError(
            f"The {kind} at ({', '.join(f'{value:.10g}' for value in given[outside[0]])}) lies "
            f"outside the model, which reaches {where if model.box.holds(x, y) else 'less far'} "
            f"({len(outside)} of {len(points)} picks are outside). z is depth, positive down. "
            "Correct the position, or use a model that holds it."
        )
    return points
