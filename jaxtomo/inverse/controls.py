"""How a Gauss-Newton search is damped, when it stops, and what it says of that."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import jax.numpy as jnp


@dataclass(frozen=True)
class Damping:
    """How the damping follows the steps. It raises the prior's precision by 1 + the damping.

    Attributes:
        ratios: Ratios of what a step gained to what it promised, in rising order.
        factors: What 1 + the damping is multiplied by at each of those. It is linear between them.
        failure: The factor after a step that gained nothing.
    """

    ratios: tuple[float, ...] = (0, 0.3, 0.6, 0.95)
    factors: tuple[float, ...] = (3, 1, 0.7, 0.25)
    failure: float = 5

    def after(self, damping: Any, ratio: Any) -> Any:
        """Adjust the damping.

        Args:
            damping: That of the last step.
            ratio: What that step gained, over what it promised; zero if it failed.

        Returns:
            The damping of the next step.
        """
        factor = jnp.interp(ratio, jnp.array(self.ratios), jnp.array(self.factors))
        return jnp.maximum((1 + damping) * jnp.where(ratio > 0, factor, self.failure) - 1, 0)


@dataclass(frozen=True)
class Stopping:
    """When a search ends, and whether it has then converged. The defaults seek the exact minimum.

    The cost is half a sum of squares, so a gain of 0.5 moves the unknowns by one posterior
    deviation.

    Attributes:
        gain: A step is idle if it neither gains nor promises more than this, and the next two.
        share: That share of the cost. Rounding sets a lower limit.
        noise: That multiple of the root of the cost, by which other noise would change the cost.
        idle: The search ends after so many idle steps in a row.
        failures: It also ends after so many steps in a row that gain nothing.
        left_share: It has converged if an undamped step promises less than this share of the cost.
        left_gain: That step must promise less than this, too.
    """

    gain: float = 0.0
    share: float = 0.0
    noise: float = 0.0
    idle: int = 2
    failures: int = 8
    left_share: float = 0.01
    left_gain: float = 0.5

    def least_gain(self, cost: Any) -> Any:
        """Find the smallest gain that matters.

        Args:
            cost: The cost before a step.

        Returns:
            The gain below which that step is idle.
        """
        share = max(self.share, 10 * float(jnp.finfo(jnp.result_type(cost)).eps))
        return self.gain + share * cost + self.noise * jnp.sqrt(cost)


class Stop(IntEnum):
    """Why a Gauss-Newton search ended."""

    CONVERGED = 0
    """Another step would gain next to nothing."""
    MOST_STEPS = 1
    """It took all the steps that it was allowed, and another would still gain."""
    STALLED = 2
    """Its steps do not gain what the derivatives promise, as where the data jump."""
    NO_DATA = 3
    """No datum is both observed and predicted, or an error is not positive."""
