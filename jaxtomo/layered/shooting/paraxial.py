"""How a two-point ray changes with the model and its ends, by differentiating the tracer."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.segment import Scalar, slack, stretched
from jaxtomo.layered.shooting.trace import Shot, trace


class Inputs(NamedTuple):
    """All that a two-point time may be differentiated by, or a change of that."""

    cells: Array
    pieces: Array
    anisotropy: Array | None
    source: Float[Array, " 2"]
    receiver: Float[Array, " 2"]

    @classmethod
    def of(cls, medium: Medium, source: Array, receiver: Array) -> "Inputs":
        return cls(medium.cells, medium.pieces, medium.anisotropy, source, receiver)

    def fill(self, medium: Medium) -> Medium:
        return replace(medium, cells=self.cells, pieces=self.pieces, anisotropy=self.anisotropy)


class Slopes(NamedTuple):
    """The first derivatives of a time, or their change."""

    values: Float[Array, " entry"]
    """Those of a `Row`."""
    leaving: Float[Array, " 2"]
    arriving: Float[Array, " 2"]


Change = tuple[Int[Array, " entry"], Slopes, Slopes]
"""The columns of a row, the slopes, and their change."""

EXTRA = 4
"""The entries that `ray_change` adds to a row."""


def ray_change(
    medium: Medium, shot: Shot, angle: Scalar, at: Inputs, change: Inputs, capacity: int
) -> Change:
    """Follow a `change` with the ray that takes off at `angle`, keeping it on its receiver."""

    def shoot(at: Inputs, angle: Scalar) -> tuple[tuple[Slopes, Array], Array]:
        own = shot._replace(x=at.source[0], z=at.source[1])
        end = trace(at.fill(medium), own, angle, capacity, record=True)
        assert end.row is not None
        columns, values, _ = end.row.finish()
        slopes = Slopes(values, jnp.array(end.leaving), jnp.array(end.ray[2:]))
        return (slopes, jnp.array(end.ray[:2]) - at.receiver), columns

    def differentiate(turn: Scalar, changes: Any) -> Any:
        return jax.jvp(shoot, (at, angle), (changes, turn), has_aux=True)

    (slopes, _), (direct, missed), columns = differentiate(jnp.zeros(()), change)
    turned, swept = jax.jvp(lambda angle: shoot(at, angle)[0], (angle,), (jnp.ones(()),))[1]

    # The ray turns until it points at the receiver, and then goes on for a `tau` to reach it.
    leg = shot.legs.leg(shot.leg_count - 1)
    ratio, (px, pz) = medium.anisotropy_in(leg.layer), slopes.arriving / leg.vp_ratio
    dx, dz = px, stretched(pz, ratio, -2)
    determinant = swept[0] * dz - swept[1] * dx
    turn = (missed[1] * dx - missed[0] * dz) / determinant
    tau = (missed[0] * swept[1] - missed[1] * swept[0]) / determinant
    x, z = at.receiver[0] - 10 * slack() * dx, at.receiver[1] - 10 * slack() * dz
    cell = medium.cell(medium.enter(leg.layer, leg.vp_ratio, x, z))
    weights = jnp.array(cell.barycentric(*at.receiver)) * jnp.array(cell.factors or 1.0) / 2
    by_ratio = 0.0 if ratio is None else ratio * dz**2
    further = leg.vp_ratio * tau * jnp.append(weights, by_ratio)
    column = 0 if ratio is None else medium.frame.nodes + medium.frame.depths + leg.layer

    total = jax.tree.map(lambda a, b: a + turn * b, direct, turned)
    arriving = total.arriving + leg.vp_ratio * tau * jnp.array(cell.gradient) / 2
    return (
        jnp.concatenate([columns, jnp.array([*cell.nodes, column], jnp.int32)]),
        slopes._replace(values=jnp.pad(slopes.values, (0, EXTRA))),
        Slopes(jnp.concatenate([total.values, further]), total.leaving, arriving),
    )
