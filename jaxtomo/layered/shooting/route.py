"""From a phase to the layers and interfaces that its path visits."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Leg, Phase, Primary, parse_phase
from jaxtomo.layered.model.known import with_guessed_depths
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.primitives import get

NONE = -1

DEPTH_ERROR = 0.005
"""The share of the water depth by which an instrument may seem to be off the seafloor."""


class Place(NamedTuple):
    """Where a sensor is: the shallowest and deepest layers that it touches, counted from 1."""

    upper: int
    lower: int
    on_surface: bool
    on_base: bool

    def curve(self, layer: int) -> int:
        """Return the boundary of `layer` on which the sensor lies, or `NONE`."""
        if layer > self.upper or self.on_surface:
            return layer - 1
        return layer if layer < self.lower or self.on_base else NONE


class Leeway(NamedTuple):
    """How the ends of a route adapt to sensors whose layers are not known in advance."""

    sinks: Any = 0
    """1 if legs that go down to a sensor's layer are left out, and -1 if those that go up are.

    With 0, only legs of no length are.
    """
    loose: Any = True
    """Whether a sensor near an interface counts as on it, if the route needs that."""
    legs: Any = 0
    """The number of legs before any are left out."""


class Route(NamedTuple):
    """The legs of one path, and the curve (see `LayeredModel.curves`) after each but the last."""

    layers: tuple[int, ...]
    shear: tuple[bool, ...]
    along: tuple[bool, ...]
    """Whether each leg runs along the top of its layer, as a head wave."""
    joints: tuple[int, ...]
    rays_only: bool = False
    """Whether the phase is not a path of least time, so that bending would lose it."""
    dives: tuple[bool, bool] = (False, False)
    """Whether its rays must leave the source downwards, and reach the receiver upwards."""

    def ending_in(self, place: Place, sinks: int) -> "Route":
        """Leave out the last legs as `Leeway.sinks` says, for a receiver at `place`."""
        count = len(self.layers)
        while count > 1 and not self.along[count - 2]:
            layer, joint = self.layers[count - 1], self.joints[count - 2]
            if not (
                joint == layer - 1 >= place.upper if sinks < 0 else joint == layer < place.lower
            ):
                break
            count -= 1
        columns = self.layers[:count], self.shear[:count], self.along[:count]
        return Route._make([*columns, self.joints[: count - 1], self.rays_only, self.dives])

    def reversed(self) -> "Route":
        columns = self.layers, self.shear, self.along, self.joints
        return Route._make([*(one[::-1] for one in columns), self.rays_only, self.dives[::-1]])


class Legs(NamedTuple):
    """A route as arrays for the kernels, or one leg of it.

    The leg lies in `layer`, counted from 0, whose top is the curve of the same number. It stays
    above `floor` (for a head wave, that same top) and above `reflector`, and stops at `end`.
    """

    layer: Int[Array, "*leg"]
    floor: Int[Array, "*leg"]
    reflector: Int[Array, "*leg"]
    end: Int[Array, "*leg"]
    vp_ratio: Float[Array, "*leg"]
    """The ratio of the leg's slowness to that of P waves: 1, or Vp/Vs on an S leg."""
    rays_only: Bool[Array, "*leg"]
    dives: Bool[Array, "*leg"]
    """`rays_only` and `dives` are those of the `Route`; the second is set on its end legs."""

    def leg(self, index: Array | int) -> "Legs":
        return Legs._make(get(column, index) for column in self)

    @property
    def have_rays(self) -> Bool[Array, ""]:
        """Whether rays can follow the route. They cannot follow a head wave."""
        return (self.floor != self.layer).all()

    @property
    def size(self) -> int:
        """The number of legs, with padding. It is known when a kernel is compiled."""
        return self.layer.shape[-1]


def touching(
    model: LayeredModel, points: Float[np.ndarray, "point 2"], *, loosely: bool = False
) -> Bool[np.ndarray, "interface point"]:
    """Return whether each point lies on each interface, within `DEPTH_ERROR` if `loosely`."""
    depths = with_guessed_depths(model).interface_depths(points[:, 0])
    tolerance = model.tolerance + loosely * DEPTH_ERROR * (depths - depths[0])
    return np.abs(points[:, 1] - depths) <= tolerance


def places(
    model: LayeredModel, points: Float[np.ndarray, "point 2"], *, loosely: bool = False
) -> Int[np.ndarray, "point 4"]:
    """Return the fields of the `Place` of each point."""
    model = with_guessed_depths(model)
    on = touching(model, points, loosely=loosely)
    upper = 1 + ((points[:, 1] > model.interface_depths(points[:, 0])) & ~on)[1:-1].sum(axis=0)
    return np.c_[upper, upper + on[1:-1].sum(axis=0), on[0], on[-1]]


def routes(model: LayeredModel, code: str, source: Place, receiver: Place) -> list[Route]:
    """List every route that the phase `code` may take between two places. There may be none."""
    found = []
    for phase in parse_phase(code):
        ways = [phase.legs] if isinstance(phase, Phase) else _expand(model, phase, source, receiver)
        if isinstance(phase, Primary) and phase.wave == "S":
            ways = [[replace(leg, wave="S") for leg in legs] for legs in ways]
        for legs in ways:
            _check(model, legs, code)
            if route := _fit(model, list(legs), source, receiver):
                found.append(route)
    return list(dict.fromkeys(found))


def adaptable_routes(
    model: LayeredModel, code: str, ends: list[Place | None]
) -> list[tuple[Route, Leeway]]:
    """List the routes of a phase between sensors in any layers, each with all the legs it may have.

    `ends` says where the source and the receiver are for now, or is None for one that moves.
    """
    last = len(model.layers)
    found, top, base = [], Place(1, 1, True, False), Place(last, last, False, False)
    for text, phase in zip(code.split("|"), parse_phase(code), strict=True):
        if isinstance(phase, Phase):
            layers = phase.legs[0].layer, phase.legs[-1].layer
            own = (
                Place(n, n, bool(end and end.curve(n) == n - 1), False)
                for n, end in zip(layers, ends, strict=True)
            )
            found += [(route, Leeway()) for route in routes(model, text, *own)]
            continue
        labelled = phase.kind != "first"
        found += [(route, Leeway(1, labelled)) for route in routes(model, text, top, top)]
        if not (labelled or any(end and end.on_surface for end in ends)):
            rising = (route for route in routes(model, text, base, base) if route.joints)
            found += [(route, Leeway(-1, False)) for route in rising]
    return found


def as_legs(model: LayeredModel, route: Route, size: int) -> Legs:
    """Convert `route` to NumPy arrays, padded to `size` legs."""
    layer = np.array(route.layers) - 1
    end = np.array([*route.joints, NONE])
    floating = np.where(end >= len(model.interfaces), end, NONE)
    vp_ratio = np.where(route.shear, [model.layers[index].vp_vs for index in layer], 1.0)
    floor = np.where(route.along, layer, layer + 1)
    columns = layer, floor, np.maximum(floating, np.roll(floating, 1)), end
    index = np.minimum(np.arange(size), len(layer) - 1)
    dives = (index == 0) & route.dives[0] | (index == len(layer) - 1) & route.dives[1]
    numbers = [column[index].astype(np.int32) for column in columns]
    return Legs._make([*numbers, vp_ratio[index], np.full(size, route.rays_only), dives])


def _expand(model: LayeredModel, phase: Primary, source: Place, receiver: Place) -> list[list[Leg]]:
    """List the legs of a primary phase, once for each layer that could be its deepest."""

    def via(layer: int, *deepest: Leg) -> list[list[Leg]]:
        if layer < max(source.upper, receiver.upper):
            return []
        down = [Leg(number, "base") for number in range(source.upper, layer)]
        up = [Leg(number, "top") for number in range(layer - 1, receiver.upper - 1, -1)]
        return [[*down, *deepest, *up]]

    def overhead(layer: int) -> list[Leg]:
        up = [Leg(number, "top") for number in range(source.upper, layer, -1)]
        return up + [Leg(number, "base") for number in range(layer, receiver.upper + 1)]

    layers, n = range(1, len(model.layers) + 1), phase.number
    match phase.kind:
        case "turning":
            return via(n, Leg(n, "top"))
        case "reflected":
            return via(n, Leg(n, "base"), Leg(n, "top"))
        case "head":
            return via(n, Leg(n, "base"), Leg(n + 1, "along"), Leg(n, "top"))
        case "floating":
            holding = [k for k in _layers_holding(model, n) if k <= (phase.deepest or k)]
            return [legs for k in holding for legs in via(k, Leg(k, n), Leg(k, "top"))]
        case "first":
            above = [overhead(k) for k in range(1, min(source.upper, receiver.upper))]
            return above + [legs for k in layers for legs in via(k, Leg(k, "top"))]


def _layers_holding(model: LayeredModel, number: int) -> list[int]:
    """List the layers through which a floating reflector runs."""
    if number > len(model.reflectors):
        return [1]  # `_check` refuses this, and names the phase.
    reflector = model.reflectors[number - 1]
    if namespace(model.interfaces, reflector) is not np:
        return list(range(1, len(model.layers) + 1))
    x = np.union1d(reflector.x, np.linspace(reflector.x[0], reflector.x[-1], 200))
    return [int(layer) for layer in np.unique(model.layer_at(np.c_[x, reflector(x)])) if layer]


def _check(model: LayeredModel, legs: list[Leg] | tuple[Leg, ...], code: str) -> None:
    """Refuse legs that need a layer or a reflector that the model lacks."""
    for leg in sorted(legs, key=lambda leg: -leg.layer):
        if leg.layer > len(model.layers):
            raise InputError(
                f"The phase {code!r} needs layer {leg.layer}, but the model has "
                f"{len(model.layers)}. Give a model with these layers (--start, or [[layers]] in "
                "the config)."
            )
        if isinstance(leg.to, int) and leg.to > len(model.reflectors):
            raise InputError(
                f"The phase {code!r} needs floating reflector {leg.to}, but the model has "
                f"{len(model.reflectors)}."
            )


def _fit(model: LayeredModel, legs: list[Leg], source: Place, receiver: Place) -> Route | None:
    """Return the route of `legs` between two places, or None if they cannot join those.

    Legs of no length, at a sensor that lies on an interface, are left out.
    """
    ends = {"base": 0, "top": -1, "along": -1, "turn": -1}
    joints = [
        len(model.layers) + leg.to if isinstance(leg.to, int) else leg.layer + ends[leg.to]
        for leg in legs[:-1]
    ]
    if not (source.upper <= legs[0].layer <= source.lower):
        return None
    if not (receiver.upper <= legs[-1].layer <= receiver.lower):
        return None
    for place in (source, receiver):
        while joints and joints[0] == legs[0].layer < place.lower and legs[1].to != "along":
            legs, joints = legs[1:], joints[1:]
        legs, joints = legs[::-1], joints[::-1]
    if any(leg.wave == "S" and np.isinf(model.layers[leg.layer - 1].vp_vs) for leg in legs):
        return None
    shear, along = tuple(leg.wave == "S" for leg in legs), tuple(leg.to == "along" for leg in legs)
    route = Route(tuple(leg.layer for leg in legs), shear, along, tuple(joints))
    return _with_bounces(route, legs, source, receiver)


def _with_bounces(route: Route, legs: list[Leg], source: Place, receiver: Place) -> Route:
    """Mark a route that turns next to a downward reflection, or on both sides of one, as PP does.

    Its time is greatest with respect to the bounce point. The path of least time would shrink one
    turning leg to nothing, and arrive with the primary.
    """
    curves = [source.curve(route.layers[0]), *route.joints, receiver.curve(route.layers[-1])]
    turns = []
    for leg, ends in zip(legs, pairwise(curves), strict=True):
        # From a buried sensor, a leg to the top may go straight up unless it is said to turn.
        allowed = {"top": [leg.layer - 1], "turn": [leg.layer - 1, NONE]}.get(str(leg.to), [])
        turns.append(all(end in allowed for end in ends))
    guided = [a or b for a, b in zip(turns, route.along, strict=True)]
    for after, joint in enumerate(route.joints, 1):
        bounces = route.layers[after - 1] == route.layers[after] == joint + 1
        apart = any(guided[:after]) and any(guided[after:]) and any(turns)
        if bounces and (turns[after - 1] or turns[after] or apart):
            return route._replace(rays_only=True, dives=(turns[0], turns[-1]))
    return route
