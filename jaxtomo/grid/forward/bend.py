"""Bending a path to the least time.

Each control point moves only across the path. The search is limited-memory BFGS, preconditioned
with the tridiagonal stiffness of a taut string, which is close to the Hessian in a smooth model.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.grid.forward import path
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.path import Controls, lengths
from jaxtomo.grid.forward.stencil import Scalar, interpolate
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import among
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put
from jaxtomo.runtime.tridiagonal import cyclic_reduction

Moves = Float[Array, "2 control"]

_MEMORY = 8
"""The number of earlier steps that L-BFGS keeps."""
_LONGEST_MOVE = 0.1
"""The longest move in one step, as a fraction of the path's length."""


class _Search(NamedTuple):
    moves: Moves
    time: Scalar
    gradient: Moves
    step: Moves
    gain: Scalar
    """The decrease of the time that the step predicts."""
    scale: Scalar
    trials: Int[Array, ""]
    steps: Float[Array, "memory 2 control"]
    changes: Float[Array, "memory 2 control"]
    """Earlier steps, and the change of the gradient in each, scaled so that their product is 1."""


def bend(
    medium: Medium, controls: Controls, tolerance: Scalar, most: Int[Array, ""]
) -> tuple[Scalar, Controls]:
    """Bend a path with fixed ends, and return the nearest least time and its control points.

    The search stops after `most` trials, or when a step predicts a gain of less than `tolerance`
    times the time.
    """
    controls = materialise(controls)
    frames = materialise(_frames(medium, controls))
    precondition, length = _taut_string(medium, controls, frames)

    def place(moves: Moves) -> Controls:
        # A spline smooths its control points. Undoing that makes it respond as the string does.
        shift = materialise(frames[0] * moves[0] + frames[1] * moves[1])
        shift = path.sharpened(medium, shift, 0.25)
        return materialise(path.with_bounce_on_reflector(medium, controls + shift))

    def attempt(search: _Search) -> _Search:
        moves = search.moves + search.step
        placed, back = jax.vjp(place, moves)
        time, by_controls = path.time_along(medium, placed)
        (gradient,) = materialise(back(by_controls))
        # A step that fails tells as much of the curvature as one that succeeds.
        change = gradient - search.gradient
        product = (change * search.step).sum()
        norm = jnp.where(product > 1e-24, lax.rsqrt(greater(product, 1e-24)), 0)
        slot = search.trials % _MEMORY
        steps = put(search.steps, slot, search.step * norm)
        changes = put(search.changes, slot, change * norm)
        better = time < search.time
        moves, time, gradient = choose(better, (moves, time, gradient), search[:3])
        scale = jnp.where(better, lesser(2 * search.scale, 1), search.scale / 2)
        step = -_quasi_newton(precondition, steps, changes, search.trials, gradient)
        step *= lesser(scale, _LONGEST_MOVE * length / (jnp.abs(step).max() + 1e-20))
        gain = -(step * gradient).sum()
        return _Search(moves, time, gradient, step, gain, scale, search.trials + 1, steps, changes)

    def unfinished(search: _Search) -> Array:
        first, allowed = search.trials == 0, search.trials < most
        return first | allowed & (search.gain > tolerance * search.time)

    still, one = jnp.zeros((2, controls.shape[1])), jnp.ones(())
    memory = jnp.zeros((_MEMORY, *still.shape))
    start = _Search(still, 1e30 * one, still, still, one, one, jnp.int32(0), memory, memory)
    found = lax.while_loop(unfinished, attempt, start)
    return found.time, place(found.moves)


def _quasi_newton(
    precondition: Callable[[Moves], Moves],
    steps: Array,
    changes: Array,
    newest: Array,
    gradient: Moves,
) -> Moves:
    """Apply the inverse Hessian to `gradient`, by the two-loop recursion of L-BFGS."""
    known = lesser(newest, _MEMORY)

    def back(age: Array, state: tuple[Moves, Array]) -> tuple[Moves, Array]:
        slot = (newest - age) % _MEMORY
        share = (get(steps, slot) * state[0]).sum()
        return state[0] - share * get(changes, slot), put(state[1], slot, share)

    def forth(index: Array, vector: Moves) -> Moves:
        slot = (newest - known + 1 + index) % _MEMORY
        return vector + (get(shares, slot) - (get(changes, slot) * vector).sum()) * get(steps, slot)

    vector, shares = among(jnp.int32(0), known, _MEMORY, back, (gradient, jnp.zeros(_MEMORY)))
    return among(jnp.int32(0), known, _MEMORY, forth, precondition(vector))


def _frames(medium: Medium, controls: Controls) -> Float[Array, "2 3 control"]:
    """Return two directions for each point: in the vertical plane of the ends, and out of it.

    A point of reflection moves along the reflector instead.
    """
    x, y, _ = controls[:, -1] - controls[:, 0]
    x = jnp.where(x**2 + y**2 > 1e-20, x, 1)
    x, y = (part * lax.rsqrt(x**2 + y**2) for part in (x, y))
    tangent = jnp.pad(controls[:, 2:] - controls[:, :-2], ((0, 0), (1, 1)))
    tx, ty, tz = tangent / lengths(tangent)
    up = jnp.stack([x * tz, y * tz, -x * tx - y * ty])
    ux, uy, uz = up = up / lengths(up)
    frames = jnp.stack([up, jnp.stack([ty * uz - tz * uy, tz * ux - tx * uz, tx * uy - ty * ux])])
    if medium.reflector is None:
        return frames
    middle = controls.shape[1] // 2
    slope_x, slope_y = jax.grad(medium.reflector.__call__, (0, 1))(*controls[:2, middle])
    ways = jnp.array([[a, b, a * slope_x + b * slope_y] for a, b in ((x, y), (-y, x))])
    return jnp.where(np.arange(controls.shape[1]) == middle, ways[..., None], frames)


def _taut_string(
    medium: Medium, controls: Controls, frames: Array
) -> tuple[Callable[[Moves], Moves], Scalar]:
    """Model the path as a taut string through `controls`.

    Return a function from forces along `frames` to the string's displacements, and its length.
    """

    def onto_points(before: Array, after: Array) -> Array:
        none = jnp.zeros((*before.shape[:-1], 1))
        return jnp.concatenate([before, none], -1) + jnp.concatenate([none, after], -1)

    point = controls[0], controls[1], controls[2]
    slowness, (air, rock) = medium(point), medium.overshoot(point)
    stiffness = (air + rock > 0.02) * slowness / (medium.softness * medium.penalty(point)) ** 2
    stiffness += interpolate(medium.curvature, medium.place(point))
    chords = jnp.diff(controls)
    length = lengths(chords)
    tension = (slowness[1:] + slowness[:-1]) / (2 * length + 1e-3 * length.mean() + 1e-12)
    sides = frames[..., :-1], frames[..., 1:]
    a, b = (
        side - (side * chords).sum(axis=1, keepdims=True) * chords / length**2 for side in sides
    )
    # The small addition bounds the move of a grazing reflection, which can slide freely.
    diagonal = onto_points(*(tension * ((side**2).sum(axis=1) + 2e-3) for side in (a, b)))
    diagonal += stiffness * onto_points(length, length) / 2 * frames[:, 2] ** 2
    coupling = jnp.pad(-tension * (a * b).sum(axis=1), ((0, 0), (0, 1)))

    # The two directions are solved as one tridiagonal system, with no coupling at the join.
    solve = _factorised(diagonal.ravel(), coupling.ravel())
    return lambda force: solve(force.ravel()).reshape(force.shape), length.sum()


def _factorised(diagonal: Array, coupling: Array) -> Callable[[Array], Array]:
    """Return a solver of the tridiagonal system in which `coupling[i]` joins i and i + 1."""
    if not on_cpu():
        return partial(cyclic_reduction, diagonal, coupling)

    def eliminate(carried: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        inverse = 1 / (row[0] - carried)
        return row[1] ** 2 * inverse, (inverse, row[1] * inverse)

    zero = jnp.zeros(())
    inverse, ratio = lax.scan(eliminate, zero, (diagonal, coupling))[1]

    def solve(force: Array) -> Array:
        def down(carried: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            return (row[0] - carried) * row[1], row[0] - carried

        def up(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            move = row[0] - row[1] * later
            return move, move

        reduced = lax.scan(down, zero, (force, ratio))[1]
        return lax.scan(up, zero, (reduced * inverse, ratio), reverse=True)[1]

    return solve
