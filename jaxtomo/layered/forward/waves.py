"""P and S picks in a model whose Vp/Vs varies from node to node.

S waves are traced as P waves in a model that has the S velocities, with the same programs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import as_compressional, is_shear, waves_of
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.combined import Chained, Sparse
from jaxtomo.layered.forward.solve import Forward, State, model_state
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.shooting.frame import Frame
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.programs import program

Rows = Int[np.ndarray, " own"]


def wave_model(model: LayeredModel, shear: bool) -> LayeredModel:
    """Return a model without `node_vp_vs`, whose velocities are those of S waves if `shear`."""
    layers = model.layers
    if shear and model.node_vp_vs is not None:
        pairs = zip(layers, model.node_vp_vs, strict=True)
        layers = [Layer(layer.mesh, layer.velocity / ratio) for layer, ratio in pairs]
    return model.changed(layers=layers, node_vp_vs=None)


def by_wave(model: LayeredModel, picks: Picks) -> Iterator[tuple[bool, Rows, Picks]]:
    """Yield the picks for each `wave_model` that has any, with its `shear` and their rows."""
    if model.node_vp_vs is None:
        yield False, np.arange(len(picks)), picks
        return
    if mixed := [code for code in np.unique(picks.phase).tolist() if len(waves_of(code)) > 1]:
        raise InputError(
            f"The phase {mixed[0]!r} has both P and S legs, which needs one Vp/Vs for each layer. "
            "It cannot be used with first S arrivals, or in a model that was found from those."
        )
    shear = is_shear(picks)
    if shear.any() and any(np.isinf(layer.vp_vs) for layer in model.layers):
        raise InputError("First S arrivals cannot be inverted in a model that has water.")
    for wanted in (False, True):
        if len(rows := np.flatnonzero(shear == wanted)):
            yield wanted, rows, as_compressional(picks[rows])


def whole_state(model: LayeredModel, frame: Frame) -> State:
    """Return the `model_state`, followed by any Vp/Vs at the nodes, padded."""
    state = model_state(model, frame)
    if model.node_vp_vs is None:
        return state
    xp = namespace(model)
    ratios = xp.concatenate(model.node_vp_vs)
    return xp.concatenate([state, xp.pad(ratios, (0, frame.nodes - len(ratios)), "edge")])


class WaveTimes(eqx.Module):
    """The times of one kind of wave, as a part of a `Joint` problem on a `whole_state`."""

    forward: Forward
    shear: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.forward.survey.receivers)

    def converged(self) -> "WaveTimes":
        return replace(self, forward=self.forward.converged())

    def linearise(self, state: State) -> tuple[Float[Array, " pick"], Chained]:
        own, chain = (_shear_state if self.shear else _compressional_state)(
            self.forward.frame, state
        )
        time, rows = self.forward.linearise(own)
        return time, Chained(rows, chain)


def wave_parts(
    model: LayeredModel, picks: Picks, lay_out: Callable[[LayeredModel, Picks], Forward]
) -> list[tuple[WaveTimes, Rows]]:
    """Return the parts of a `Joint` problem for the picks, each laid out by `lay_out`."""
    waves = by_wave(model, picks)
    return [(WaveTimes(lay_out(model, own), shear), rows) for shear, rows, own in waves]


@program
def _compressional_state(frame: Frame, state: Array) -> tuple[Array, Sparse]:
    count = frame.nodes + frame.depths + frame.anisotropic * frame.layers
    columns = jnp.arange(count, dtype=jnp.int32)[:, None]
    return state[:count], Sparse(columns, jnp.ones((count, 1)), len(state))


@program
def _shear_state(frame: Frame, state: Array) -> tuple[Array, Sparse]:
    """Return the state of the S model, and its derivatives by the whole state."""
    own, ratio = jnp.split(state, [len(state) - frame.nodes])
    ratio = jnp.pad(ratio, (0, len(own) - frame.nodes), constant_values=1)
    column = jnp.arange(len(own), dtype=jnp.int32)
    at_node = column < frame.nodes
    columns = jnp.stack([column, jnp.where(at_node, len(own) + column, 0)], axis=1)
    values = jnp.stack([1 / ratio, jnp.where(at_node, -own / ratio**2, 0)], axis=1)
    return own / ratio, Sparse(columns, values, len(state))
