"""What the Gauss-Newton loop asks of a prior, whether that is a covariance or a penalty."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from jaxtomo.inverse.controls import Stopping
from jaxtomo.inverse.linear.cg import Step, Vector, conjugate_gradients
from jaxtomo.inverse.problem import Data, Jacobian

Scalar = Float[Array, ""]
Preconditioner = Callable[[Vector], tuple[Vector, Vector]]
"""From a residual to z, which is about the covariance times it, and to the precision times z."""

_MOST_CG = 512


class Regulariser(eqx.Module):
    """A cost offsetᵀ P offset / 2. The defaults suit a covariance, whose inverse P is unknown."""

    @abstractmethod
    def preconditioner(self, jacobian: Jacobian, weight: Data, strength: Any) -> Preconditioner:
        """Return one for Gᵀ diag(`weight`) G + `strength` × P."""

    def expressed(self, offset: Vector) -> tuple[Vector, Vector]:
        """Return as much of `offset` as the prior can express, and P times that."""
        raise NotImplementedError

    @property
    def stopping(self) -> Stopping:
        """When an inversion of picks under this prior ends."""
        return Stopping(0.5, 2e-3, 0.15, failures=3, left_share=0.05, left_gain=float("inf"))

    def centre(self, mean: Vector) -> Vector:
        """Return where the cost is zero: the prior mean, or zeros to smooth the model itself."""
        return mean

    def first_weight(self) -> Scalar | float:
        """Return a first factor on the cost. It falls to 1 with the root of the whole objective."""
        return 1.0

    def first_damping(self, suggested: Any) -> Any:
        """Return the damping at the start of a stage."""
        return suggested

    def damped_step(
        self, jacobian: Jacobian, residual: Data, weight: Data, at: Any, tolerance: float
    ) -> tuple[Step, Scalar]:
        """Solve eq. 23 at an `Iterate`, with the damping added; also give the expected gain."""
        downhill = jacobian.rmv(weight * residual) - at.weight * at.dual
        strength = at.weight * (1 + at.damping)
        parts = jacobian.normal(weight), self.preconditioner(jacobian, weight, strength)
        found = conjugate_gradients(*parts, downhill, strength, tolerance=tolerance, most=_MOST_CG)
        return found, found.step @ (downhill + at.weight * at.damping * found.dual) / 2
