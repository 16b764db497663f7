"""Derivatives by automatic differentiation of the bare tracer, to check the analytic ones."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.picks import Picks
from jaxtomo.layered.forward.paths import retracing
from jaxtomo.layered.forward.solve import Forward, Solution, model_state, parameter_columns, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.forward.waves import by_wave, wave_model
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.sensors import place_sensors
from jaxtomo.layered.shooting.trace import ARRIVED, trace


def automatic(
    model: LayeredModel, picks: Picks, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick"]:
    """Compute the change of each time along each direction, or NaN where the path is no ray."""
    if model.node_vp_vs is not None:
        found = np.zeros((len(directions), len(picks)))
        for shear, rows, own in by_wave(model, picks):
            changes = _in_wave_model(model, shear, directions)
            found[:, rows] = automatic(wave_model(model, shear), own, changes)
        return found
    survey = plan(model, place_sensors(model, picks), two_point=True, smooth=True)
    forward = Forward.of(model, survey)
    state = model_state(model, forward.frame)
    changes = np.zeros((len(directions), len(state)))
    changes[:, parameter_columns(model, forward.frame)] = directions
    rows = np.arange(len(picks))
    return np.asarray(_differentiate(forward, state, solve(forward, state), rows, changes))


def _in_wave_model(model: LayeredModel, shear: bool, directions: np.ndarray) -> np.ndarray:
    def parameters(values: Array) -> Array:
        return wave_model(model.with_parameters(values), shear).parameters

    return np.array([jax.jvp(parameters, (model.parameters,), (one,))[1] for one in directions])


def parameter_groups(model: LayeredModel) -> dict[str, Float[np.ndarray, " parameter"]]:
    """Return, for each kind of parameter, the size of a comparable change in each parameter."""
    values = model.host_parameters
    nodes = sum(len(layer.velocity) for layer in model.layers)
    counts = {"velocities": nodes, "depths": sum(len(curve.x) for curve in model.movable)}
    if model.anisotropy is not None:
        counts["anisotropy"] = len(model.layers)
    if model.node_vp_vs is not None:
        counts["vp_vs"] = nodes
    kind = np.repeat(list(counts), list(counts.values()))
    sizes = np.where(kind == "depths", np.ptp(model.z_range), values)
    return {name: sizes * (kind == name) for name in counts}


@jax.jit
def _differentiate(
    forward: Forward, state: Array, found: Solution, rows: Int[Array, " pick"], changes: Array
) -> Float[Array, "direction pick"]:
    anchor = found.rows.between[0, rows]
    shot, angles, receivers = retracing(found.gathers, found.arrivals, anchor)

    def ends(state: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        medium, unit = forward.medium(state)
        limit = forward.survey.capacity.row
        end = jax.vmap(lambda one, angle: trace(medium, one, angle, limit))(shot, angles)
        place = jnp.stack([end.ray.x, end.ray.z], axis=1)
        hit = (end.outcome == ARRIVED) & (jnp.abs(place - receivers).sum(axis=1) < 1e-5)
        # A ray that spreads greatly magnifies any error in its final slowness, so it gives its own.
        arriving = jnp.stack([end.ray.px, end.ray.pz], axis=1)
        return (end.time * forward.size / unit, place * forward.size / unit), (hit, arriving)

    def along(change: Array) -> Array:
        _, (time, place), (hit, arriving) = jax.jvp(ends, (state,), (change,), has_aux=True)
        # At a fixed take-off angle the end point moves, which takes p · dx.
        return jnp.where(hit & found.is_ray[rows], time - (arriving * place).sum(axis=1), jnp.nan)

    return jax.vmap(along)(changes)
