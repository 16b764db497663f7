"""Paths that a user keeps, so that the times of a model near theirs need no search."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.statics import add_statics
from jaxtomo.layered.forward.differentiable import Differentiable
from jaxtomo.layered.forward.solve import Kept, Solution, model_state
from jaxtomo.layered.forward.survey import Survey
from jaxtomo.layered.forward.times import lay_out
from jaxtomo.layered.forward.waves import wave_model
from jaxtomo.layered.model.corrections import corrections
from jaxtomo.layered.model.known import covered
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.autodiff.first import constant_call
from jaxtomo.runtime.constant import Constant


class Paths(eqx.Module):
    """What `find_paths` returns. It is a JAX pytree, so a loop may carry it.

    Attributes:
        time: The time of each pick in seconds, as `traveltimes` gives it, but without derivatives.
        status: For each pick `Status.OK`, `UNREACHED`, `INEXACT` if its path has not met the
            tolerance, or `BAD_MODEL` if a traced model is not valid.
        is_ray: Whether each time is that of a ray, and not of a bent path.
    """

    time: Float[Array, " pick"]
    status: Int[Array, " pick"]
    is_ray: Array
    _parts: tuple[tuple[Survey, Kept | None], ...]
    _setting: tuple = eqx.field(static=True)

    def parts_for(self, model: LayeredModel, picks: Picks, ends: list) -> tuple:
        """Return the surveys and the paths. `traveltimes` calls this.

        Args:
            model: The model through which the paths are to be bent.
            picks: The picks whose times are wanted.
            ends: The positions that replace those of the sources and of the receivers, or None.

        Returns:
            A pair for each kind of wave.

        Raises:
            InputError: If the paths were found for other picks, or in a model of another shape.
        """
        names = (
            "picks",
            "the model's outline, layers and nodes of interfaces",
            "`sources` and `receivers`",
        )
        for name, own, given in zip(
            names, self._setting, _setting(model, picks, ends), strict=True
        ):
            if own != given:
                raise InputError(
                    f"These paths do not suit the call. Find them with the same {name}."
                )
        return self._parts


def _setting(model: LayeredModel, picks: Picks, ends: Any) -> tuple:
    """Return all that paths are laid out for."""
    codes, phases = np.unique(picks.phase, return_inverse=True)
    geometry = Constant(np.c_[picks.sources, picks.receivers, phases]), tuple(codes.tolist())
    curves = tuple(Constant(curve.x) for curve in model.curves), Constant(model.surface.known_depth)
    kinds = (
        tuple(layer.vp_vs for layer in model.layers),
        model.node_vp_vs is None,
        model.anisotropy is None,
    )
    return (
        geometry,
        (model.z_range, curves, kinds),
        tuple(None if one is None else one.ndim for one in ends),
    )


def found_paths(model: LayeredModel, picks: Picks, tracing: Tracing, search: bool) -> Paths:
    """Bend the paths in `tracing`, or those of a search, or keep the earlier of both."""
    placed, parts = lay_out(model, picks, tracing, to_keep=True)
    found = jnp.zeros(len(picks)), jnp.zeros(len(picks), jnp.int32), jnp.zeros(len(picks), bool)
    kept = []
    for shear, rows, forward in parts:
        state = model_state(wave_model(covered(model), shear), forward.frame)
        solution = constant_call(_earliest if search else _bent, forward, state)
        own = solution.time, solution.status, solution.is_ray
        found = [
            whole.at[rows].set(one[: len(rows)]) for whole, one in zip(found, own, strict=True)
        ]
        kept.append((forward.survey, solution.kept))
    time = add_statics(model, placed, found[0]) + corrections(picks, model.profile, model.delay)
    setting = _setting(model, picks, tracing[2:4])
    return Paths(jax.lax.stop_gradient(time), found[1], found[2], tuple(kept), setting)


def _bent(forward: Differentiable, state: Array) -> Solution:
    return forward.solve(state)[1]


def _earliest(forward: Differentiable, state: Array) -> Solution:
    """Search afresh, and keep an old path unless the new one is earlier."""
    new = _bent(replace(forward, kept=None), state)
    if forward.kept is None:
        return new
    old = _bent(forward, state)
    earlier = (new.arrivals.time < old.arrivals.time) | jnp.isinf(old.arrivals.time)

    def chosen(a: Array, b: Array) -> Array:
        return jnp.where(earlier.reshape(*earlier.shape, *[1] * (a.ndim - 2)), a, b)

    return _bent(replace(forward, kept=jax.tree.map(chosen, new.kept, old.kept)), state)
