"""What both writers need: their outcome, what they lose, and the choice of nodes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxtomo.inverse.statics import statics_of
from jaxtomo.layered.model.layer import LayeredModel


class Export(NamedTuple):
    """A model as another program's files.

    Attributes:
        files: The text of each file. The model comes first.
        phases: For each phase that the model keeps, its code in the files.
        notes: What the user must know to use them.
    """

    files: dict[Path, str]
    phases: dict[str, str]
    notes: list[str]


def losses(model: LayeredModel) -> list[str]:
    """Say what neither program's files hold."""
    notes = []
    delays = [np.abs(statics.delay).max() for statics in statics_of(model) if statics]
    if any(delays):
        notes.append(
            f"The statics, of up to {1e3 * max(delays):.3g} ms, were left out. The error below "
            "does not count them."
        )
    if not all(curve.active.all() for curve in model.curves):
        notes.append("Inactive segments were written as ones that reflect.")
    if model.blocks:
        notes.append("The blocks that have a Vp/Vs of their own were left out.")
    if model.node_vp_vs is not None:
        notes.append("Vp/Vs at the nodes was left out, so only P times carry over.")
    return notes


def candidate_columns(model: LayeredModel, count: int) -> Float[np.ndarray, " column"]:
    """Return `count` even positions, with the nodes of the interfaces and any columns of nodes."""
    parts = [np.linspace(*model.x_range, count), *(curve.x for curve in model.interfaces)]
    columns = (np.unique(layer.mesh.nodes[:, 0]) for layer in model.layers)
    x = np.concatenate(parts + [x for x in columns if len(x) <= 2 * count])
    return np.unique(np.clip(x, *model.x_range))


def choose_knots(
    positions: Float[np.ndarray, " position"],
    values: Float[np.ndarray, "position curve"],
    weights: ArrayLike,
    most: int,
    given: Sequence[int] = (),
    apart: ArrayLike = 0.0,
) -> Int[np.ndarray, " knot"]:
    """Choose the `positions` between which `values` are interpolated linearly, and sort them.

    Beside the ends and those `given`, the position that is worst off is added, until there are
    `most`, or the errors times their `weights` have a norm below 1 at every position. None is
    added that is nearer to a knot than its own `apart`.
    """
    apart = np.broadcast_to(apart, positions.shape)
    weights, error = np.broadcast_to(weights, values.shape), np.zeros(len(positions))

    def measure(first: int, last: int) -> None:
        part = slice(first, last + 1)
        share = (positions[part, None] - positions[first]) / (positions[last] - positions[first])
        line = values[first] + share * (values[last] - values[first])
        error[part] = np.linalg.norm((values[part] - line) * weights[part], axis=1)
        room = np.minimum(positions[part] - positions[first], positions[last] - positions[part])
        error[part] *= room >= apart[part]

    knots = sorted({0, len(positions) - 1, *given})
    for index in range(1, len(knots)):
        measure(knots[index - 1], knots[index])
    while len(knots) < most and error.max() > 1:
        worst = int(error.argmax())
        knots.insert(index := int(np.searchsorted(knots, worst)), worst)
        measure(knots[index - 1], worst)
        measure(worst, knots[index + 1])
    return np.array(knots)
