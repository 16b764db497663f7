"""Derivatives by automatic differentiation of the bare tracer, to check the analytic ones."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.picks import Picks
from jaxtomo.layered.forward.solve import Forward, Solution, model_state, parameter_columns, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.sensors import place_sensors
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.trace import ARRIVED, LINE, trace
from jaxtomo.runtime.primitives import choose


def automatic(
    model: LayeredModel, picks: Picks, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick"]:
    """Compute the change of each time along each direction, or NaN where the path is no ray."""
    forward = Forward.of(model, plan(model, place_sensors(model, picks), two_point=True))
    state = model_state(model, forward.frame)
    changes = np.zeros((len(directions), len(state)))
    changes[:, parameter_columns(model, forward.frame)] = directions
    rows = np.arange(len(picks))
    return np.asarray(_differentiate(forward, state, solve(forward, state), rows, changes))


def parameter_groups(model: LayeredModel) -> dict[str, Float[np.ndarray, " parameter"]]:
    """Return, for each kind of parameter, the size of a comparable change in each parameter."""
    values = model.host_parameters
    velocity = np.arange(len(values)) < sum(len(layer.velocity) for layer in model.layers)
    return {"velocities": velocity * values, "depths": ~velocity * np.ptp(model.z_range)}


@jax.jit
def _differentiate(
    forward: Forward, state: Array, found: Solution, rows: Int[Array, " pick"], changes: Array
) -> Float[Array, "direction pick"]:
    gathers, anchor = forward.survey.gathers, found.rows.between[0, rows]
    leaving, arriving = (vectors.reshape(-1, 2)[anchor] for vectors in found.slowness)
    shot = jax.tree.map(lambda leaf: leaf[anchor // gathers.receivers.shape[1]], gathers.shot)
    receivers = gathers.receivers.reshape(-1, 2)[anchor]
    normal = arriving * jax.lax.rsqrt((arriving**2).sum(axis=1, keepdims=True) + 1e-30)
    across = Line(normal[:, 0], normal[:, 1], (normal * receivers).sum(axis=1))
    scattered = (shot.target == LINE) & (shot.line.nx == 0) & (shot.line.nz == 0)
    shot = shot._replace(line=choose(scattered, across, shot.line))
    angles = jnp.arctan2(*leaving.T)

    def ends(state: Array) -> tuple[tuple[Array, Array], Array]:
        medium, unit = forward.medium(state)
        limit = forward.survey.capacity.row
        end = jax.vmap(lambda one, angle: trace(medium, one, angle, limit))(shot, angles)
        place = jnp.stack([end.ray.x, end.ray.z], axis=1)
        hit = (end.outcome == ARRIVED) & (jnp.abs(place - receivers).sum(axis=1) < 1e-5)
        return (end.time * forward.size / unit, place * forward.size / unit), hit

    def along(change: Array) -> Array:
        _, (time, place), hit = jax.jvp(ends, (state,), (change,), has_aux=True)
        # At a fixed take-off angle the end point moves, which takes p · dx.
        return jnp.where(hit & found.is_ray[rows], time - (arriving * place).sum(axis=1), jnp.nan)

    return jax.vmap(along)(changes)
