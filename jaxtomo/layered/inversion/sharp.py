"""Layers with sharp interfaces, found from first arrivals alone.

Each layer has a mesh of its own that hangs from the surface and fills the whole model. So the
interfaces can move any distance, and the meshes and the prior mean stay as they are.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxtomo.core.intercepts import LevelLayers
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.inverse.parametrise import Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.inversion.fields import horizontal_range, patchy_field, random_field
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.start import sensor_depths
from jaxtomo.layered.model.hang import columns, graded, mesh_below
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import Relief

_COMPACTION = 0.2
"""The log velocity of a buried layer starts with this gradient, per length of the longest pick.
Its rays then dive by 2.5 % of that length, so that the picks can change the gradient."""
_LEVEL, _RISE, _GRADIENT = 0.25, 0.12, 0.5
"""The prior deviations of a whole layer's log velocity, of its rise through the first layer, and
of its gradient in the others, in the unit of `_COMPACTION`."""
_FIRST_DEVIATION = 0.1
"""The deviation of a buried layer's log velocity in a broad stage, while interfaces take shape."""
_SLOWEST = 0.7
"""At the first interface and below, velocity is at least this share of the start's least."""
_RELIEF = 0.25
"""The first guess at the deviation of an interface, as a share of its depth."""


def sharp_start(
    smooth: LayeredModel,
    level: LevelLayers,
    x: Float[np.ndarray, " column"],
    far: float,
    drilled: Mapping[int, tuple[np.ndarray, np.ndarray]],
) -> LayeredModel:
    """Hang the `level` layers from the surface of the `smooth` start, with columns at `x`.

    `far` is the length of the longest pick. An interface whose number is in `drilled` passes
    through the depths that are given there, at the x of some holes.
    """
    surface, relief = smooth.surface, Relief(smooth.surface)
    bottom = model_depth(smooth, level)
    even = columns(*smooth.x_range, float(np.median(np.diff(x))))
    coarse = np.linspace(*smooth.x_range, len(even) // 2 + 1)
    layers = []
    for number, top in enumerate(level.velocity):
        if number == 0:
            first = level.depth[0]
            mesh = mesh_below(surface, x, graded(first / 7, 1.2 * bottom, 1.45))[0]
            # The gradient goes on below the interface, into any hollow that it may come to have.
            depth = np.clip(relief.depth(mesh.nodes) / first, 0, 3)
            below = level.velocity[1:][level.velocity[1:] > top]
            velocity = np.minimum(top * (1 + level.rise * depth), 0.8 * min(below, default=np.inf))
        else:
            above = level.depth[number - 1]
            mesh = mesh_below(surface, coarse, graded(above / 2.5, 1.2 * bottom, 1.25))[0]
            velocity = top * np.exp(_COMPACTION * _burial(relief.depth(mesh.nodes), above, far))
        layers.append(Layer(mesh, velocity))
    # Between its nodes, a smooth interface must stay below any hollow of the surface.
    curves = [Interface(even, relief.level(even, depth)) for depth in level.depth]
    curves = [
        c.changed(depth=np.maximum(c.depth, surface(even) + 0.5 * d))
        for c, d in zip(curves, level.depth, strict=True)
    ]
    for number, curve in enumerate(curves if drilled else ()):
        depth = curve.depth
        if number + 1 in drilled:
            depth = surface(even) + np.interp(even, *drilled[number + 1])
        above = curves[number - 1].depth if number else surface(even)
        curves[number] = curve.changed(depth=np.maximum(depth, above + 0.05 * level.depth[0]))
    lowest = np.maximum(relief.level(coarse, np.array(bottom)), curves[-1](coarse) + 0.1 * bottom)
    base = Interface(coarse, lowest, kinks=True, fixed=True)
    return LayeredModel(tuple(layers), (surface, *curves, base), profile=smooth.profile)


def _burial(depth: Float[np.ndarray, " node"], top: float, far: float) -> np.ndarray:
    """Return the depth below a layer's `top` as a share of `far`, levelling off at a quarter."""
    return np.tanh(4 * (depth - top) / far) / 4


def least_jump(model: LayeredModel, logged: bool, met: Collection[int]) -> float:
    """Return the median ratio of the velocities across the interface at which it is least.

    A fall of velocity counts only where the boreholes show one, and then as its inverse.
    The interfaces that holes have `met`, by their numbers, are left out: they need no jump.
    """
    x, ratios = np.linspace(*model.x_range, 101), []
    for (upper, lower), curve in zip(pairwise(model.layers), model.movable, strict=True):
        points = np.c_[x, curve(x)]
        ratios.append(np.median(lower(points) / upper(points)))
    jumps = (max(one, logged / one) for number, one in enumerate(ratios, 1) if number not in met)
    return float(min(jumps, default=np.inf))


def model_depth(smooth: LayeredModel, level: LevelLayers) -> float:
    """Return a depth for the model's base that leaves the deepest interface room to move."""
    x = smooth.surface.x
    return max(float(np.mean(smooth.interfaces[-1](x) - smooth.surface(x))), 2.5 * level.depth[-1])


def _multiple(name: str, index: np.ndarray, deviation: float, shape: ArrayLike = 1.0) -> Field:
    """Return the prior of an unknown multiple of `shape` that is added to some unknowns."""
    basis = np.broadcast_to(shape, index.shape)[:, None]
    return Field(name, index, np.zeros((1, 0)), deviation, basis=basis)


class SharpParametrisation(LayeredParametrisation):
    """The velocities and the interfaces of a `sharp_start`, whose layers were `level`."""

    def __init__(
        self, model: LayeredModel, picks: Picks, settings: CommonSettings, level: LevelLayers
    ) -> None:
        self.level = level
        super().__init__(model, picks, settings, 0, None)

    def least_velocities(self, model: LayeredModel) -> Float[np.ndarray, " node"]:
        """Forbid a very slow bed on a refractor. It would fit as well as any depth to that does."""
        nodes = np.concatenate([layer.mesh.nodes for layer in model.layers])
        share = np.clip(Relief(model.surface).depth(nodes) / self.level.depth[0], 0, 1)
        return _SLOWEST * self.level.velocity.min() * share

    def ground_fields(
        self, stage: Stage, model: LayeredModel, here: Linearisation | None
    ) -> list[Field]:
        count, relief = len(model.layers), Relief(model.surface)
        range_x, fields = horizontal_range(model, self.picks), []
        for number, (layer, index) in enumerate(zip(model.layers, self.groups, strict=False)):
            name, scale = f"layer {number + 1}", self.level.depth[max(number - 1, 0)]
            depth = relief.depth(layer.mesh.nodes)
            points, guess = np.c_[layer.mesh.nodes[:, 0], depth], (0.1, range_x, 2 * scale)
            own = stage if number else replace(stage, broad=False)
            field = patchy_field(name, index, points, self.settings, own, guess)
            # Linearised about level layers, the evidence would put their relief into the rock.
            if own.broad and field.chosen[0]:
                field = replace(field, deviation=_FIRST_DEVIATION, chosen=(False,) * 3)
            fields.append(field)
            # The start was fitted to these picks, so its velocity and gradient are unknowns too.
            rise, size = np.log2(1 + np.clip(depth / scale, 0, 3)), _RISE
            if number:
                rise, size = _burial(depth, scale, self.picks.distance.max()), _GRADIENT
            gradient = _multiple(f"gradient of {name}", index, size, rise)
            # Soil that proves more compacted than its start may widen this prior, but no other may.
            change = np.log(np.asarray(layer.velocity) / self.start.layers[number].velocity)
            upper = depth < scale
            steeper = not number and np.cov(change[upper], depth[upper])[0, 1] > 0
            fields.append(replace(gradient, chosen=(bool(steeper),), least=size))
            fields.append(_multiple(f"mean of {name}", index, _LEVEL))
        pairs = zip(model.movable, self.groups[count:], self.level.depth, strict=True)
        for number, (curve, index, depth) in enumerate(pairs, 1):
            name, guess = f"interface {number}", (_RELIEF * depth, range_x)
            field = random_field(name, index, curve.x[:, None], self.settings, stage, guess)
            if stage.broad:
                field = replace(field, ranges=(range_x,), chosen=(False, False))
            fields += [field, _multiple(f"mean of {name}", index, _RELIEF * depth)]
        return fields

    def advance(
        self, stage: Stage, model: LayeredModel, mean: LayeredModel, here: Linearisation
    ) -> tuple[Parametrisation, LayeredModel, LayeredModel]:
        """Plan the routes again if an interface may have passed a buried sensor."""
        if sensor_depths(self.picks, model.surface).max() <= model.tolerance:
            return self, model, mean
        return SharpParametrisation(model, self.picks, self.settings, self.level), model, mean
