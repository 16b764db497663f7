"""The objective of an inversion as a differentiable function, for optax and for samplers."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxtomo.core.public import refusing_tracers
from jaxtomo.inverse.gauss_newton import Scalar
from jaxtomo.inverse.inversion import BaseInversion
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.priors.root import Root, prior_root
from jaxtomo.inverse.problem import Data
from jaxtomo.runtime.callables import jittable
from jaxtomo.runtime.compiler import in_full_precision

if TYPE_CHECKING:
    import optax

Point = Float[Array, " coordinate"]

_LEAST_LOSS = 4.5
"""The cost of a residual of three errors."""


@refusing_tracers
class LogPosterior(eqx.Module):
    """The log posterior density of an `Inversion`, as a function of a point.

    The point zero is the prior mean. Under a covariance the coordinates are white: their prior is a
    standard normal, which suits optimisers and samplers. Under a penalty they are the unknowns over
    their expected size. Its times are converged and smooth, like those of `traveltimes`, and not
    the rough ones with which an `Inversion` searches.

    Args:
        inversion: The picks, the mesh and the prior.
    """

    inversion: BaseInversion
    root: Root
    scale: Vector
    """The expected size of each unknown that is under a penalty; zero for the rest."""
    lost: Data
    """What a pick costs if no path reaches it, so that losing one is no way to fit it."""

    def __init__(self, inversion: BaseInversion) -> None:
        prior, problem = inversion.objective.prior, inversion.problem.converged()
        self.inversion = inversion = eqx.tree_at(lambda own: own.problem, inversion, problem)
        if isinstance(prior, Penalty):
            self.root, self.scale = Root(jnp.zeros_like(prior.scale), ()), prior.scale
        else:
            members = 0 if prior.penalty is None else prior.penalty.members
            inverse = jnp.where(members, prior.inverse_variance, jnp.inf)
            self.root, self.scale = prior_root(prior), lax.rsqrt(inverse)
        cost = inversion.objective.misfit(problem, problem.linearise(inversion.mean).predicted)[2]
        self.lost = problem.used * jnp.maximum(cost, _LEAST_LOSS)

    @property
    def start(self) -> Point:
        """The point of the prior mean, which is all zeros."""
        return jnp.zeros(self.root.size)

    @jittable
    def model(self, point: Point) -> Any:
        """Convert a point to a model.

        Args:
            point: Coordinates like `start`.

        Returns:
            The model, with its statics.
        """
        return self.inversion.model(self._unknowns(point))

    @jittable
    def loss(self, point: Point) -> Scalar:
        """Compute what the Gauss-Newton loop minimises.

        Args:
            point: Coordinates like `start`.

        Returns:
            Half the sum of the squares of the misfit and of the prior.
        """
        inversion = self.inversion
        objective, prior = inversion.objective, inversion.objective.prior
        predicted = inversion.predict(self._unknowns(point))
        cost = objective.misfit(inversion.problem, predicted)[2]
        misfit = jnp.where(jnp.isfinite(predicted), cost, self.lost).sum()
        offset = self._offset(point)
        white = jnp.where(self.scale > 0, 0, point[: len(offset)]), point[len(offset) :]
        square = sum(part @ part for part in white)
        if isinstance(prior, Penalty):
            rows = in_full_precision(prior.rows)(
                offset + inversion.mean - prior.centre(inversion.mean)
            )
            square += rows @ rows
        elif prior.penalty is not None:
            square += offset @ prior.penalty(offset)
        return misfit + objective.weight * square / 2

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` hashes its function, and arrays have no hash.

    def __call__(self, point: Point) -> Scalar:
        """Compute the log posterior density.

        Args:
            point: Coordinates like `start`.

        Returns:
            Minus the `loss`, which is the log density up to a constant.
        """
        return -self.loss(point)

    @eqx.filter_jit
    def minimise(
        self, optimiser: "optax.GradientTransformation", steps: int, start: Point | None = None
    ) -> tuple[Point, Float[Array, " step"]]:
        """Minimise the `loss` in one compiled loop.

        Args:
            optimiser: An optax optimiser.
            steps: The number of steps to take.
            start: The first point; by default the prior mean.

        Returns:
            The last point, and the loss before each step.
        """
        import optax

        optimiser = optax.with_extra_args_support(optimiser)

        def step(carried: tuple[Point, Any], _: None) -> tuple[tuple[Point, Any], Scalar]:
            point, state = carried
            loss, slope = jax.value_and_grad(self.loss)(point)
            change, state = optimiser.update(
                slope, state, point, value=loss, grad=slope, value_fn=self.loss
            )
            return (point + jnp.asarray(change), state), loss

        point = self.start if start is None else start
        (point, _), losses = lax.scan(step, (point, optimiser.init(point)), length=steps)
        return point, losses

    def _unknowns(self, point: Point) -> Vector:
        return self.inversion.problem.admissible(self.inversion.mean + self._offset(point))

    def _offset(self, point: Point) -> Vector:
        return jnp.where(self.scale > 0, self.scale * point[: len(self.scale)], self.root(point))
