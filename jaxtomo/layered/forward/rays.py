"""Initial-value rays for users: the tracer of Trinks et al. (2005), with nothing else around it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Phase, parse_phase, waves_of
from jaxtomo.core.status import Status
from jaxtomo.layered.forward.scales import measure
from jaxtomo.layered.forward.solve import medium_of, model_state
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame, build_frame
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.route import Legs, Place, Route, as_legs, routes
from jaxtomo.layered.shooting.trace import ARRIVED, Shot, trace
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.padding import bucket


class Rays(NamedTuple):
    """What `trace_rays` returns. The leading axes are those of the take-off angles.

    Attributes:
        time: The traveltime in seconds, without statics; `inf` for a ray that fails.
        end: The point `(x, z)` at which the ray arrives, or at which it fails.
        status: `Status.OK`, or `Status.UNREACHED` for a ray that does not follow the phase: it
            meets the wrong interface, is beyond the critical angle, or leaves the model.
        path: The source and the points `(x, z)` at which the ray leaves each triangle, padded by
            repeating `end`. Between them the ray is a parabola. It is for drawing, and JAX treats
            it as a constant.
        slowness: The slowness vector at `end`, in seconds per unit of length.
    """

    time: Float[Array, "*ray"]
    end: Float[Array, "*ray 2"]
    status: Int[Array, "*ray"]
    path: Float[Array, "*ray vertex 2"]
    slowness: Float[Array, "*ray 2"]


def trace_rays(
    model: LayeredModel, source: ArrayLike, take_off_angles: ArrayLike, phase: str | Phase = "1.1"
) -> Rays:
    """Shoot rays from a source through a layered model (Trinks et al. 2005, section 2.2).

    Each ray is a `lax.while_loop` over triangles, and the rays are vmapped. This works under
    `jax.jit` and `jax.vmap`. `jax.jvp` and `jax.jacfwd` differentiate the tracer itself, by the
    model, the source and the angles, and use none of the analytic derivatives. JAX has no reverse
    mode for a while loop, so `jax.grad` does not work.

    Args:
        model: The layered model.
        source: The point `(x, z)` in the model's section, with z positive down. A source on an
            interface lies in the layer above.
        take_off_angles: Radians from straight down, positive towards greater x, in any shape.
        phase: A phase code or a `Phase`. Rays end at the surface, except that a phase given by its
            legs ends where its last leg does. Of several alternatives, the earliest counts.

    Returns:
        The time, the end, the status, the path and the final slowness of each ray.

    Raises:
        InputError: If the model is not layered, if no ray can have this phase (a head wave is not
            a ray), or if the source is outside the model. If JAX traces the source or the model,
            such a source gives failed rays instead.

    Examples:
        A reflection at 45° from a depth of 10 m, under ground of 1000 m/s:

        >>> model = jt.layer_cake((0, 100), [10, 30], [1000, 2000])
        >>> ray = jt.trace_rays(model, (0, 0), np.pi / 4, "1.2")
        >>> round(float(ray.end[0]), 6), round(float(ray.time), 6)
        (20.0, 0.028284)
    """
    if not isinstance(model, LayeredModel):
        raise InputError(f"Rays are shot in layered models, not in a {type(model).__name__}.")
    point: Any = jnp.asarray(source) if is_traced(*jax.tree.leaves(source)) else np.asarray(source)
    if point.shape != (2,):
        raise InputError(f"The source must be one point (x, z), not of shape {point.shape}.")
    layers = range(1, len(model.layers) + 1)
    if not is_traced(point, *(curve.depth for curve in model.interfaces)):
        layers = model.layer_at(point[None].astype(float)).tolist()
        if layers == [0]:
            raise InputError(f"The source at {tuple(point.tolist())} lies outside the model.")
    ways = list(dict.fromkeys(way for n in layers for way in _ways(model, str(phase), n)))
    if not ways:
        raise InputError(
            f"No ray from this source has the phase {str(phase)!r}. It must start in the source's "
            "layer, and have no head wave, no S leg in a fluid and no end on a floating reflector."
        )
    if model.node_vp_vs is not None and "S" in waves_of(str(phase)):
        raise InputError("`trace_rays` takes S legs only in a model with one Vp/Vs for each layer.")
    scales, size = measure(model), max(len(route.layers) for route, _ in ways)
    cells = max(scales.entries(np.array(model.size), route.layers, 0) for route, _ in ways)
    legs = jax.tree.map(lambda *a: np.array(a), *(as_legs(model, route, size) for route, _ in ways))
    counts, targets = np.array([(len(route.layers), end) for route, end in ways], np.int32).T
    frame, origin = build_frame(model), np.array([model.x_range[0], model.z_range[0]])
    scaling = origin, model.size, model.tolerance / model.size
    start = (point - origin) / model.size, jnp.asarray(take_off_angles, float)
    state = model_state(model, frame)
    return _trace_all(frame, state, scaling, start, (legs, counts, targets), bucket(int(cells), 64))


def _ways(model: LayeredModel, code: str, layer: int) -> list[tuple[Route, int]]:
    """List the routes of rays that start in `layer`, each with the interface at which it ends."""
    found = []
    for text, phase in zip(code.split("|"), parse_phase(code), strict=True):
        last, to = (
            (phase.legs[-1].layer, phase.legs[-1].to) if isinstance(phase, Phase) else (1, "top")
        )
        ends = Place(layer, layer, False, False), Place(last, last, False, False)
        if to in ("top", "base", "turn"):
            rays = (route for route in routes(model, text, *ends) if not any(route.along))
            # These rays end on an interface, from whichever side they come.
            rays = (route._replace(dives=(route.dives[0], False)) for route in rays)
            found += [(route, last - (to != "base")) for route in rays]
    return found


@partial(jax.jit, static_argnames="limit")
def _trace_all(
    frame: Frame, state: Any, scaling: tuple, start: tuple, ways: tuple, limit: int
) -> Rays:
    """Trace every angle along every route, in the frame's units, and keep the earliest of each."""
    (origin, size, tolerance), ((x, z), angles) = scaling, start
    medium, unit, physical = medium_of(frame, size, state)
    curves = jnp.arange(frame.layers + 1, dtype=jnp.int32)
    depths = jax.lax.cummax(jax.vmap(lambda curve: medium.piece_at(curve, x).depth(x))(curves))
    layer = jnp.sum(z > depths[1:-1] + tolerance)
    margins = jnp.array([x, frame.width - x, z - depths[0], depths[-1] - z])
    possible = physical & (margins.min() >= -tolerance)

    def along(angle: Array, legs: Legs, count: Array, target: Array) -> tuple[Rays, Array]:
        shot = Shot(x, z, legs, count, target, Line(*jnp.zeros(3)))
        end = trace(medium, shot, angle, limit, draw=True)
        starts = possible & (legs.layer[0] == layer)
        arrived = starts & (end.outcome == ARRIVED)
        time = jnp.where(arrived, end.time * size / unit, jnp.inf)
        status = jnp.where(arrived, Status.OK, Status.UNREACHED)
        point, slowness = jnp.array(end.ray[:2]) * size + origin, jnp.array(end.ray[2:]) / unit
        # If every route fails, the ray is shown along the one that it follows for longest.
        rank = jnp.where(arrived, -1 / (1 + end.time), jnp.where(starts, 1 / (1 + end.time), 2))
        return Rays(time, point, status, end.path * size + origin, slowness), rank

    def earliest(angle: Array) -> Rays:
        rays, rank = jax.vmap(partial(along, angle))(*ways)
        return jax.tree.map(lambda leaf: leaf[rank.argmin()], rays)

    rays = jax.vmap(earliest)(angles.ravel())
    return jax.tree.map(lambda leaf: leaf.reshape(angles.shape + leaf.shape[1:]), rays)
