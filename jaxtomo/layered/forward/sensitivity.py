"""Sensitivity kernels: how the times of some picks depend on each part of a layered model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.layered.forward.times import frechet
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import in_section
from jaxtomo.protocol.method import Tracing


@dataclass(frozen=True, eq=False)
class Kernel:
    """K such that a sum of times changes by ∫ K δv dx dz + Σ ∫ K δz dx.

    Attributes:
        picks: Those whose times are summed, as `(x, z)`.
        velocity: For each layer, at its nodes: seconds per unit of velocity and of area.
        depth: For each of `model.movable`, at its nodes: seconds per unit of depth and of x.
    """

    model: LayeredModel
    picks: Picks
    velocity: tuple[Float[np.ndarray, " node"], ...]
    depth: tuple[Float[np.ndarray, " node"], ...]

    def at(self, x: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "..."]:
        """The velocity kernel at points; NaN outside the model."""
        return self.model.sample(self.velocity, x, z)


def sensitivity(model: LayeredModel, picks: Picks, weights: ArrayLike = 1.0) -> Kernel:
    """The kernel of the sum of the picks' times, each multiplied by its weight.

    `picks[17]` gives that of one pick, and residuals as `weights` give that of the misfit.
    """
    if not isinstance(model, LayeredModel):
        raise InputError("Kernels are for layered models. For others, use frechet(...).T.mv.")
    if np.shape(weights) not in ((), (len(picks),)):
        raise InputError(f"There are {len(picks)} picks, but weights of shape {np.shape(weights)}.")
    each: Any = np.broadcast_to(np.asarray(weights, float), len(picks))
    total = np.asarray(frechet(model, picks, Tracing()).T.mv(each), float)
    measures = [layer.mesh.node_area for layer in model.layers]
    measures += [np.convolve(np.diff(curve.x), [0.5, 0.5]) for curve in model.movable]
    parts = np.split(total, np.cumsum([len(measure) for measure in measures])[:-1])
    found = tuple(a / np.where(b > 0, b, np.inf) for a, b in zip(parts, measures, strict=True))
    count = len(model.layers)
    return Kernel(model, in_section(picks, model.profile), found[:count], found[count:])
