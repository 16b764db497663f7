"""Sensitivity kernels: how the times of some picks depend on each part of a layered model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.public import refusing_tracers
from jaxtomo.layered.forward.times import frechet
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import in_section
from jaxtomo.protocol.method import Tracing


@refusing_tracers
@dataclass(frozen=True, eq=False)
class Kernel:
    """A sensitivity kernel K, such that a sum of times changes by ∫ K δv dx dz + Σ ∫ K δz dx.

    The first term is for a change δv of velocity. The sum is over the interfaces and reflectors,
    each moved down by δz. `sensitivity` computes a kernel.

    Attributes:
        model: The model in which the rays were traced.
        picks: The picks whose times are summed, with their sensors as `(x, z)` in the section.
        velocity: For each layer, the kernel at its nodes, in seconds per unit of velocity and per
            unit of area. It is negative where a faster medium lessens the sum.
        depth: For each of `model.movable`, the kernel at its nodes, in seconds per unit of depth
            and per unit of x. It is positive where a deeper curve increases the sum.
    """

    model: LayeredModel
    picks: Picks
    velocity: tuple[Float[np.ndarray, " node"], ...]
    depth: tuple[Float[np.ndarray, " node"], ...]

    def at(self, x: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "..."]:
        """Interpolate the velocity kernel at points.

        Args:
            x: Distance along the section, in the model's unit of length.
            z: Depth, positive down. It is broadcast against `x`.

        Returns:
            The kernel in seconds per unit of velocity and per unit of area; NaN outside the model.
        """
        return self.model.sample(self.velocity, x, z)


def sensitivity(model: LayeredModel, picks: Picks, weights: ArrayLike = 1.0) -> Kernel:
    """Compute the sensitivity kernel of a weighted sum of the picks' times.

    Pass `picks[17]` for the kernel of one pick, or the residuals as `weights` for that of the
    misfit.

    Args:
        model: The model in which to trace the rays.
        picks: Sources, receivers and phases. z is depth, positive down.
        weights: The factor of each pick's time in the sum, or one factor for all.

    Returns:
        The kernels for the velocity of each layer and for the depth of each movable curve.

    Raises:
        InputError: If the model is not layered, or `weights` has the wrong shape.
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
