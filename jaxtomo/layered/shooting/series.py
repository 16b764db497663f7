"""Shooting a series of rays, in which each take-off angle depends on the rays before it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.segment import Scalar
from jaxtomo.layered.shooting.trace import Arrival, Flight, Shot, fly, launch, trace
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.lanes import queued_loop
from jaxtomo.runtime.lockstep import branch


class Series(NamedTuple):
    """Three functions of a state, which say what to shoot and what to learn from each ray."""

    unfinished: Callable[[Any], Bool[Array, ""]]
    next_angle: Callable[[Any], Scalar]
    update: Callable[[Any, Scalar, Arrival], Any]
    """The state after a ray with this take-off angle and this arrival."""

    def shoot(
        self, medium: Medium, shot: Shot, state: Any, limit: int, *, record: bool = False
    ) -> Any:
        """Trace rays until the series is finished, and return its last state.

        In a block, one loop runs over rays, legs and cells, so that no series waits for another's
        ray to end.
        """

        def whole_ray(state: Any) -> Any:
            angle = self.next_angle(state)
            return self.update(state, angle, trace(medium, shot, angle, limit, record=record))

        def next_ray(state: Any) -> tuple[Any, Flight]:
            return state, launch(medium, shot, self.next_angle(state), limit, record=record)

        def few_cells(carry: tuple[Any, Flight]) -> tuple[Any, Flight]:
            state, flight = carry[0], fly(medium, shot, limit, carry[1])
            return branch(
                ~flight.goes_on(shot),
                lambda: next_ray(self.update(state, self.next_angle(state), flight.arrival())),
                lambda: (state, flight),
            )

        if on_cpu():
            return lax.while_loop(self.unfinished, whole_ray, state)
        return queued_loop(lambda carry: self.unfinished(carry[0]), few_cells, next_ray(state))[0]
