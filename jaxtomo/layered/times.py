"""Traveltimes and their derivatives, for users and for JAX's transformations."""

from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context
from jaxtyping import Array, Float

from jaxtomo.constant import is_traced
from jaxtomo.layered.forward import Forward, State, model_state, parameter_columns, solve
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.rows import Rows
from jaxtomo.layered.seat import seated
from jaxtomo.layered.survey import plan
from jaxtomo.operator import Frechet
from jaxtomo.picks import Picks

# Picks decide the shapes of the arrays, so under `jit` they are a constant.
jax.tree_util.register_static(Picks)


def traveltimes(
    model: LayeredModel, picks: Picks, *, two_point: bool | None = None
) -> Float[Array, " pick"]:
    """Seconds from each source to its receiver, with the model's statics; `inf` if no path exists.

    It works under `jit`, `grad`, `jacfwd` and `vmap` with respect to the model, through the
    analytic derivatives.

    Args:
        two_point: Whether to trace a ray to every receiver, or to interpolate between rays that
            are less than a cell apart. By default, the first for up to 10,000 picks.

    Raises:
        InputError: If a phase does not suit the model, or a sensor lies outside it. One just above
            the surface is lowered onto it instead, with a warning.
    """
    picks = seated(model, picks)
    forward = Forward.of(model, plan(model, picks, two_point=two_point))
    delays = [
        (statics.delay, statics.index(points, model.tolerance))
        for statics, points in (
            (model.source_statics, picks.sources),
            (model.receiver_statics, picks.receivers),
        )
        if statics is not None
    ]
    return _finish(_times(forward, model_state(model, forward.frame)), delays, np.zeros(len(picks)))


def frechet(model: LayeredModel, picks: Picks, *, two_point: bool | None = None) -> Frechet:
    """The derivatives of `traveltimes` by `model.parameters` (Trinks et al. 2005, appendix C).

    The result is a `lineax` operator that never forms its matrix unless asked: `.mv(v)`, `.T`,
    `.as_matrix()`. The row of a pick that nothing reaches is zero.
    """
    forward = Forward.of(model, plan(model, seated(model, picks), two_point=two_point))
    _, rows = _linearise(forward, model_state(model, forward.frame))
    return Frechet(rows, parameter_columns(model, forward.frame), len(picks))


def _linearise(forward: Forward, state: State) -> tuple[Float[Array, " pick"], Rows]:
    # Outside the transformation, known values reuse the program that was compiled for plain calls.
    with nullcontext() if is_traced(state) else eval_context():
        solution = solve(forward, state)
    # A Jacobian by `jacfwd` goes through the padding once for each parameter.
    return solution.time, solution.rows.trimmed(np.asarray(forward.survey.gathers.used))


def _times(forward: Forward, state: State) -> Float[Array, " pick"]:
    @jax.custom_jvp
    def times(state: State) -> Array:
        return solve(forward, state).time

    @times.defjvp
    def differentiate(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        time, rows = _linearise(forward, _first_order_only(primals[0]))
        return time, _product(rows, tangents[0])

    return times(state)


_product = jax.jit(Rows.product)


@jax.custom_jvp
def _first_order_only(state: Float[Array, " column"]) -> Float[Array, " column"]:
    return state


@_first_order_only.defjvp
def _refuse(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    raise NotImplementedError(
        "Traveltimes have first derivatives only: rays move with the model, and that is not "
        "differentiated. For a Gauss-Newton Hessian, use jaxtomo.frechet."
    )


@jax.jit
def _finish(
    times: Float[Array, " padded"], delays: list[tuple[Array, Array]], total: Float[Array, " pick"]
) -> Float[Array, " pick"]:
    for delay, index in delays:
        total = total + jnp.append(delay, 0)[index]
    return times[: len(total)] + total
