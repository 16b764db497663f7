"""Fitting routes to the layers that their sensors are in, which follow the model and may move."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.layered.forward.anchors.gather import Gather
from jaxtomo.layered.forward.survey import Survey
from jaxtomo.layered.model.layer import ROUNDING
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import DEPTH_ERROR, Leeway, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.programs import program


def with_ends(survey: Survey, ends: Float[Array, "2 pick 2"]) -> Survey:
    """Put the sources and receivers that have a `Survey.motion` at `ends`, in the frame."""
    gathers, padding = survey.gathers, len(survey.receivers) - ends.shape[1]
    sources, receivers = jnp.pad(jnp.nan_to_num(ends, nan=-1), [(0, 0), (0, padding), (0, 0)])
    count, size = gathers.receivers.shape[:2]
    gather, anchor = jnp.divmod(
        jnp.where(survey.between < 0, count * size, survey.between)[..., 0], size
    )
    if survey.motion.sources:
        x, z = (
            jnp.asarray(old).at[gather].set(new, mode="drop")
            for old, new in zip(gathers.shot[:2], sources.T, strict=True)
        )
        gathers = gathers._replace(shot=gathers.shot._replace(x=x, z=z))
    if survey.motion.receivers:
        anchors = jnp.asarray(gathers.receivers).at[gather, anchor].set(receivers, mode="drop")
        gathers, survey = gathers._replace(receivers=anchors), replace(survey, receivers=receivers)
    return replace(survey, gathers=gathers)


@program
def fitted(medium: Medium, survey: Survey) -> Gather:
    """Leave out the legs that lie beyond each sensor, and the anchors that a route cannot reach."""

    def fit(gather: Gather) -> Gather:
        shot, leeway = gather.shot, gather.leeway
        number = np.arange(shot.legs.size, dtype=np.int32)
        backwards = shot.legs._replace(end=jnp.roll(shot.legs.end, 1))
        backwards = jax.tree.map(
            lambda leaf: leaf[jnp.maximum(leeway.legs - 1 - number, 0)], backwards
        )
        first, possible = _left_out(
            medium, shot.legs, leeway, not survey.motion.sources, shot.x, shot.z
        )
        last, reached = jax.vmap(
            lambda point: _left_out(medium, backwards, leeway, not survey.motion.receivers, *point)
        )(gather.receivers)
        counts = jnp.maximum(leeway.legs - first - last, 1) * (possible & reached)
        legs = jax.tree.map(
            lambda leaf: leaf[jnp.minimum(number + first, leeway.legs - 1)], shot.legs
        )
        shot = shot._replace(legs=legs, leg_count=jnp.maximum(shot.leg_count - first, 1))
        return gather._replace(shot=shot, leg_counts=counts)

    return jax.vmap(fit)(survey.gathers)


def _left_out(
    medium: Medium, legs: Legs, leeway: Leeway, known: bool, x: Scalar, z: Scalar
) -> tuple[Index, Array]:
    """Return how many legs a sensor at their start makes needless, and if it lies in the next."""
    width, number = medium.frame.width, np.arange(legs.size)
    at = jnp.full(legs.size, jnp.clip(x, 0, width))
    surface, top, base = (
        medium.pieces_at(c, at).depth(at) for c in (0 * legs.layer, legs.layer, legs.layer + 1)
    )

    def within(error: Scalar | float) -> tuple[Index, Array]:
        above, below = (
            sign * (z - depth) - ROUNDING - error * (depth - surface)
            for sign, depth in ((-1, top), (1, base))
        )
        inside, reach = (above <= 0) & (below <= 0), 2 * (ROUNDING + error * (base - surface))
        sinks = (legs.end == legs.layer + 1) & (below >= -reach) & (inside | (leeway.sinks > 0))
        rises = (legs.end == legs.layer) & (z <= top + ROUNDING)
        needless = jnp.where(leeway.sinks < 0, rises, sinks) & jnp.roll(
            legs.floor != legs.layer, -1
        )
        count = jnp.argmin(needless & (number < leeway.legs - 1)).astype(jnp.int32)
        return count, inside[count] & (jnp.abs(x - at[0]) <= ROUNDING)

    count, exactly = within(0.0)
    loose_count, loosely = within(DEPTH_ERROR * (leeway.loose & known))
    return jnp.where(exactly, count, loose_count), exactly | loosely
