"""Minimising a quadratic with a tridiagonal Hessian, where each unknown has a kink and a bound."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxtomo.layered.bending.path import Values
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.lockstep import fill_rows, together
from jaxtomo.runtime.primitives import choose, get, greater
from jaxtomo.runtime.tridiagonal import solve_rows

FREE, AT_KINK, PAST_KINK, AT_BOUND = range(4)
"""Where an unknown is. The negative of each is for the side below zero."""

_MOST_PASSES = 24
"""A pass frees one vertex at each end of a stretch of contact. The next step goes on from there."""


class Side(NamedTuple):
    """What an unknown meets on one side of zero."""

    kink: Values
    rise: Values
    """At the distance `kink`, the slope of the function rises by so much."""
    bound: Values
    """The distance that it cannot pass, which is not less than `kink`."""


class Quadratic(NamedTuple):
    """The function xᵀ H x / 2 - `force` · x, of the entries 1 to `end` - 1 of x, with its kinks."""

    diagonal: Values
    coupling: Values
    """The entry of H that joins unknowns i and i + 1."""
    force: Values
    sides: tuple[Side, ...]
    """Below zero, and above."""
    end: Index

    def residual(self, x: Values, index: Index) -> Scalar:
        """Return one entry of minus the gradient at `x`, without the kinks."""
        pull = sum(get(self.coupling, index - k) * get(x, index + 1 - 2 * k) for k in (0, 1))
        return get(self.force, index) - get(self.diagonal, index) * get(x, index) - pull

    def side(self, index: Index, positive: Array) -> tuple[Scalar, Side]:
        """Return the sign of one side of an unknown, and what is there."""
        below, above = (Side(*(get(one, index) for one in side)) for side in self.sides)
        return jnp.where(positive, 1.0, -1.0), choose(positive, above, below)

    def minimum_with(self, places: Int[Array, " vertex"]) -> Values:
        """Minimise, with each unknown in its place."""

        def row(index: Index) -> tuple[Scalar, ...]:
            place = jnp.abs(get(places, index))
            sign, side = self.side(index, get(places, index) > 0)
            force = get(self.force, index) - jnp.where(place == PAST_KINK, sign * side.rise, 0)
            free = (
                get(self.diagonal, index),
                get(self.coupling, index - 1),
                get(self.coupling, index),
                force,
            )
            held = 1.0, 0.0, 0.0, sign * jnp.where(place == AT_KINK, side.kink, side.bound)
            return choose((place == FREE) | (place == PAST_KINK), free, held)

        return solve_rows(row, self.end, len(self.force))

    def minimum(self) -> tuple[Values, Int[Array, " vertex"]]:
        """Minimise by the primal-dual active set method, and return each unknown's place too.

        Each pass holds the unknowns that have crossed a kink or a bound, and frees those that pull
        away.
        """

        def next_place(x: Values, places: Array, index: Index) -> Index:
            place, at = jnp.abs(get(places, index)), get(x, index)
            sign, side = self.side(index, jnp.where(place == FREE, at > 0, get(places, index) > 0))
            at, force = sign * at, sign * self.residual(x, index)
            held = jnp.where(force < 0, FREE, jnp.where(force > side.rise, PAST_KINK, AT_KINK))
            held = jnp.where(
                place == AT_BOUND, jnp.where(force < side.rise, PAST_KINK, place), held
            )
            past = jnp.where(at < side.kink, AT_KINK, jnp.where(at > side.bound, AT_BOUND, place))
            moving = jnp.where(place == FREE, AT_KINK * (at > side.kink), past)
            return (sign * jnp.where((place == FREE) | (place == PAST_KINK), moving, held)).astype(
                jnp.int32
            )

        def one_pass(state: tuple[Values, Array, Array, Index]) -> tuple:
            _, places, _, count = state
            x = self.minimum_with(places)
            new = fill_rows(lambda index: next_place(x, places, index), 1, self.end, none)
            return x, new, jnp.any(new != places), count + 1

        def in_place(index: Index) -> Scalar:
            """Put an unknown where its place says, as it is already unless the passes ran out."""
            place = jnp.abs(get(places, index))
            sign, side = self.side(index, get(places, index) > 0)
            at = jnp.where(place == PAST_KINK, greater(sign * get(x, index), side.kink), side.bound)
            return jnp.where(
                place == FREE, get(x, index), sign * jnp.where(place == AT_KINK, side.kink, at)
            )

        # Those that their own force would take to a kink start there, or the first pass would
        # hold far too many.
        def first_place(index: Index) -> Index:
            sign, side = self.side(index, get(self.force, index) > 0)
            pressed = side.kink * get(self.diagonal, index) <= sign * get(self.force, index)
            return (sign * pressed).astype(jnp.int32)

        none = jnp.zeros(len(self.force), jnp.int32)
        start = (
            0 * self.force,
            fill_rows(first_place, 1, self.end, none),
            jnp.array(True),
            jnp.int32(0),
        )
        x, places, *_ = together(
            lambda state: state[2] & (state[3] < _MOST_PASSES), one_pass, start
        )
        return fill_rows(in_place, 1, self.end, 0 * x), places
