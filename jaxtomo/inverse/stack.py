"""Inversions of different lines, padded to one shape, so that `jax.vmap` can batch them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.inversion import BaseInversion, with_delays
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.prior import padded_priors
from jaxtomo.inverse.problem import Unknowns
from jaxtomo.runtime.callables import jittable
from jaxtomo.runtime.padding import pad, padded_alike
from jaxtomo.runtime.sharding import replicate

_UNLIKE = (
    "These inversions cannot be stacked, since they differ in more than their sizes. Give all the "
    "same method, settings and kinds of data, and either one layer or the same few."
)


@dataclass(frozen=True, eq=False)
class _Templates:
    """The model of each line. Their meshes differ, so they are constants of the stack."""

    models: tuple[Any, ...]
    delays: tuple[tuple[int, ...], ...]
    """The number of each line's statics, for its sources and its receivers."""


class Models(eqx.Module):
    """The models of a stack's lines. Outside a transformation, `models[i]` is that of member i."""

    line: Int[Array, "*member"]
    parameters: Float[Array, "*member parameter"]
    delays: Float[Array, "*member end sensor"]
    templates: _Templates = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.line)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        line = int(self.line[index])
        template, counts = self.templates.models[line], self.templates.delays[line]
        model = template.with_parameters(self.parameters[index][: len(template.parameters)])
        return with_delays(model, [self.delays[index][end, :n] for end, n in enumerate(counts)])


class Stacked(BaseInversion):
    """An inversion that `stack` has padded. Its `template` is a `Models`."""

    def parameters(self, unknowns: Vector) -> Float[Array, " parameter"]:
        own = self.columns < len(self.problem.unknowns.base)
        return jnp.where(own, super().parameters(unknowns), 0)

    @jittable
    def model(self, unknowns: Vector) -> Models:
        delays = unknowns[jnp.stack(self.delays)]
        return replace(self.template, parameters=self.parameters(unknowns), delays=delays)


def stack(inversions: Sequence[BaseInversion]) -> Stacked:
    """Pad the inversions of several lines to one shape, and stack them for `jax.vmap`.

    The lines may differ in their sensors, picks, meshes and priors. Each keeps its own, so its
    result is that of a single call.

    Args:
        inversions: Inversions of the layered method, all with one layer or all with two or three.
            Those with S picks or boreholes, and those of other methods, must be of equal sizes.

    Returns:
        An inversion whose arrays have a first axis for the lines. In the `Fit` of the batch,
            `model[i]` is the model of line i. Its `parameters` are followed by zeros, and its
            `predicted` times by `inf`.

    Raises:
        InputError: If there is no inversion, or if they differ in more than their sizes.
    """
    if not (lines := jax.device_get(list(inversions))) or not all(
        isinstance(line, BaseInversion) and not isinstance(line, Stacked) for line in lines
    ):
        raise InputError("`stack` takes a list of one or more `Inversion`s, each of one line.")
    counts = tuple(tuple(map(len, line.delays)) for line in lines)
    templates = _Templates(tuple(line.template for line in lines), counts)
    if len({type(line.problem.method) for line in lines}) > 1:
        raise InputError(_UNLIKE)
    align = getattr(lines[0].problem.method, "aligned", lambda _: None)
    if found := align([line.problem.method for line in lines]):
        lines = _aligned(lines, *found)
    sensors = max((count for own in counts for count in own), default=0)
    members = [_member(line, number, templates, sensors) for number, line in enumerate(lines)]
    if (
        len({(jax.tree.structure(one), *map(np.shape, jax.tree.leaves(one))) for one in members})
        > 1
    ):
        raise InputError(_UNLIKE)
    return replicate(jax.tree.map(lambda *leaves: np.stack(leaves), *members))


def _member(line: Any, number: int, templates: _Templates, sensors: int) -> Stacked:
    none = np.zeros(0, int)
    delays = tuple(pad(index, sensors) for index in line.delays or (none, none))
    models: Any = Models
    template = models(np.int32(number), np.zeros(0), np.zeros(0), templates)
    return Stacked(**vars(line) | {"template": template, "delays": delays})


def _aligned(lines: list[Any], methods: list, places: list[np.ndarray], length: int) -> list[Any]:
    """Pad all but the `methods`, which have moved their states to these `places` in a `length`."""
    size = max(len(line.mean) for line in lines)
    data = max(len(line.rows) for line in lines)
    picks = max(len(line.observed) for line in lines)
    parameters = max(len(line.origin) for line in lines)
    priors = padded_priors([line.objective.prior for line in lines])
    pairs = zip(lines, places, strict=True)
    unknowns = [_moved(line.problem.unknowns, place, length, size) for line, place in pairs]
    delays = padded_alike([one.delays for one in unknowns], size - 1)

    def padded(number: int, line: Any) -> Any:
        problem = replace(
            line.problem,
            method=methods[number],
            unknowns=replace(unknowns[number], delays=delays[number]),
            observed=pad(line.problem.observed, data, 1),
            error=pad(line.problem.error, data, 1),
            used=pad(line.problem.used, data),
        )
        return replace(
            line,
            observed=pad(line.observed, picks),
            problem=problem,
            objective=replace(line.objective, prior=priors[number]),
            mean=pad(line.mean, size),
            fitted=pad(line.fitted, size),
            columns=pad(places[number][line.columns], parameters, length),
            origin=pad(line.origin, parameters),
            rows=pad(np.where(line.rows < len(line.observed), line.rows, picks), data, picks),
        )

    return [padded(*pair) for pair in enumerate(lines)]


def _moved(unknowns: Any, place: Int[np.ndarray, " column"], length: int, size: int) -> Unknowns:
    """Pad to `size` unknowns, for a state whose entries have moved to `place` in a `length`."""
    source = np.searchsorted(place, np.arange(length), "right") - 1
    # Fixed entries point to the last unknown, and so does the padding.
    index = np.r_[: len(unknowns.column) - 1, size - 1].astype(np.int32)
    slot = np.full(length, size - 1, np.int32)
    slot[place] = index[unknowns.slot]
    column = np.where(unknowns.column < 0, -1, place[unknowns.column]).astype(np.int32)
    return replace(
        unknowns,
        base=unknowns.base[source],
        slot=slot,
        column=pad(column, size, -1),
        lower=pad(unknowns.lower, size),
        upper=pad(unknowns.upper, size),
        delays=index[unknowns.delays],
        offset=None if unknowns.offset is None else unknowns.offset[source],
    )
