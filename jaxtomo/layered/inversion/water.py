"""Water above the ground, which may have any of the structures that are tried on land.

The starts and the priors are those of a land line, whose sensors are moved down to the bed.
"""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxtomo.core.depth_profile import time_curve
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.core.status import Status
from jaxtomo.geometry.polygons import Points
from jaxtomo.inverse.parametrise import Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh


def on_the_bed(picks: Picks, bed: Points, velocity: float) -> Picks:
    """Move the sensors that are in the water down to the `bed`, with the times they would have."""
    ends = np.stack([picks.sources, picks.receivers])
    heights = np.maximum(np.interp(ends[..., 0], *bed.T) - ends[..., 1], 0)
    ends[..., 1] += heights
    distance, used = np.linalg.norm(ends[1] - ends[0], axis=1), picks.status == Status.OK
    curve = [time_curve(picks.distance[used], picks.time[used], distance * f) for f in (1, 1.01)]
    slowness = (curve[1] - curve[0]) / np.maximum(0.01 * distance, 1e-30)
    time = picks.time - heights.sum(axis=0) * np.sqrt(np.maximum(velocity**-2 - slowness**2, 0))
    # A direct wave tells nothing of the ground, which then starts as fast as the water.
    direct = picks.time > picks.distance / velocity - 2 * picks.error
    time = np.where(direct & heights.any(axis=0), distance / velocity, time)
    time = np.maximum(time, distance * slowness)
    return picks.changed(sources=ends[0], receivers=ends[1], time=time, valid=used)


def flooded(ground: LayeredModel, picks: Picks, velocity: float) -> LayeredModel:
    """Put a fixed layer of water on `ground`, deep enough to hold the sensors of `picks`."""
    bed = ground.surface
    level = min(np.r_[picks.sources, picks.receivers][:, 1].min(), bed.known_depth.min())
    depth = max(bed.known_depth.max() - level, 0.02 * np.ptp(ground.x_range))
    # Depths are commonly counted from the water's surface, which no first arrival touches.
    level = 0.0 if 0 < level < 3 * depth else level - 0.05 * depth
    surface = Interface(ground.x_range, level, fixed=True)
    mesh = Mesh.lattice(ground.x_range, [level, bed.known_depth.max()])
    water = Layer(mesh, velocity, vp_vs=np.inf, fixed=True)
    layers, interfaces = (water, *ground.layers), (surface, *ground.interfaces)
    return ground.changed(layers=layers, interfaces=interfaces, anisotropy=None)


def drained(model: LayeredModel) -> LayeredModel:
    """Undo `flooded`, but for any anisotropy."""
    return model.changed(layers=model.layers[1:], interfaces=model.interfaces[1:], anisotropy=None)


class FloodedParametrisation(LayeredParametrisation):
    """The unknowns of `land`, below water. Both have the same ones, since the water is fixed."""

    def __init__(
        self,
        land: LayeredParametrisation,
        model: LayeredModel,
        picks: Picks,
        settings: CommonSettings,
    ) -> None:
        self.land = land
        super().__init__(model, picks, settings, land.refinements, None)

    def least_velocities(self, model: LayeredModel) -> Float[np.ndarray, " node"]:
        water = np.zeros(len(model.layers[0].velocity))
        return np.r_[water, self.land.least_velocities(drained(model))]

    def ground_fields(
        self, stage: Stage, model: LayeredModel, here: Linearisation | None
    ) -> list[Field]:
        fields = self.land.ground_fields(stage, drained(model), None)
        return [
            replace(field, name=re.sub(r"\d+", lambda n: str(int(n[0]) + 1), field.name))
            for field in fields
        ]

    def advance(
        self, stage: Stage, model: LayeredModel, mean: LayeredModel, here: Linearisation
    ) -> tuple[Parametrisation, LayeredModel, LayeredModel]:
        return super().advance(stage, model, mean, here) if stage.refine else (self, model, mean)
