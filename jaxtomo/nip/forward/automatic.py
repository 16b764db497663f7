"""Automatic derivatives of the ray tracer, which share no code with the analytic ones."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.status import Status
from jaxtomo.nip.attributes import TIME, Attributes
from jaxtomo.nip.forward.solve import Forward
from jaxtomo.nip.forward.times import point_rows
from jaxtomo.nip.forward.trace import Medium, emergent, status_of, trace
from jaxtomo.nip.model import SplineModel
from jaxtomo.runtime.sharding import all_gather, map_sharded, replicate


def automatic(
    model: SplineModel, picks: Attributes, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick"]:
    """Return the change of t0 along each of `directions`; NaN for a pick whose ray fails."""
    return changes(model, picks, directions)[..., TIME]


def changes(
    model: SplineModel, picks: Attributes, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick 4"]:
    """Return the change of all four attributes along each of `directions`."""
    forward, rows = Forward.of(model, picks), point_rows(model, picks)
    columns, state = forward.parameters(rows), replicate(forward.state(model, rows))
    # Each result is fetched at once, since many programs in flight can deadlock the CPU devices.
    found = (_along(forward, state, replicate(one[columns])) for one in np.asarray(directions))
    return np.array([np.asarray(one, float) for one in found])[:, : len(picks)]


def parameter_groups(model: SplineModel) -> dict[str, Float[np.ndarray, " parameter"]]:
    """For each group, return a comparable change in each of its parameters, and zero elsewhere."""
    velocity, depth = np.abs(np.asarray(model.velocity, float)).ravel(), model.z[-1]
    sizes = {"reflector x": [depth, 0, 0], "reflector z": [0, depth, 0], "dip": [0, 0, 45]}
    return {"velocity": np.r_[velocity, np.zeros(model.points.size)]} | {
        name: np.r_[0 * velocity, np.tile(size, len(model.points))] for name, size in sizes.items()
    }


@jax.jit
def _along(forward: Forward, state: Array, direction: Array) -> Float[Array, "pick 4"]:
    def one(media: tuple[Medium, Array], pick: tuple[Array, Array, Array]) -> Array:
        (medium, change), (point, move, v0) = media, pick

        def attributes(extended: Array, point: Array) -> tuple[Array, Array]:
            ray = trace(Medium(extended, medium.top, medium.spacing, medium.shape), point)
            return emergent(ray, v0), status_of(ray, point, v0)

        primals = medium.extended, point
        _, found, status = jax.jvp(attributes, primals, (change, move), has_aux=True)
        return jnp.where(status == Status.OK, found, jnp.nan)

    (medium, points), (change, moves) = forward.split(state), forward.split(direction)
    return all_gather(map_sharded(one, (medium, change.extended), (points, moves, forward.v0)))
