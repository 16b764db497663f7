"""A check of the analytic derivatives of traveltimes against two independent estimates."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxtomo.api.times import frechet, traveltimes
from jaxtomo.core.model import Model
from jaxtomo.methods import method_for


@dataclass(frozen=True)
class Comparison:
    """The analytic change of the times along a random direction, compared with another estimate.

    Attributes:
        parameters: The group of parameters that was changed, such as "velocities".
        against: The other estimate, which is "automatic" differentiation or "finite differences".
        picks: The number of picks that were compared.
        median: The median absolute difference, divided by the rms of the analytic changes.
        worst: The largest absolute difference, divided by the same rms.
        tolerance: The largest `median` that passes.
    """

    parameters: str
    against: str
    picks: int
    median: float
    worst: float
    tolerance: float


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradients`. Print it for a table.

    Attributes:
        comparisons: One record for each group of parameters and each independent estimate, with the
            fields `parameters`, `against`, `picks`, `median`, `worst` and `tolerance`. The last
            three are fractions of the rms change of the times.
    """

    comparisons: tuple[Comparison, ...]

    @property
    def passed(self) -> bool:
        """Whether anything was compared, and every median is within its tolerance."""
        return bool(self.comparisons) and all(c.median <= c.tolerance for c in self.comparisons)

    def __str__(self) -> str:
        lines = [f"{'parameters':12}{'analytic against':20}picks    median     worst"]
        for one in self.comparisons:
            lines.append(
                f"{one.parameters:12}{one.against:20}{one.picks:5}{one.median:10.1e}"
                f"{one.worst:10.1e}  {'ok' if one.median <= one.tolerance else 'FAILED'}"
            )
        return "\n".join(lines if self.comparisons else ["No pick depends on the model."])


def check_gradients(model: Model, picks: Any, *, most: int = 200, seed: int = 0) -> GradientCheck:
    """Compare `frechet` with automatic differentiation and with finite differences.

    The automatic derivatives differentiate the ray tracer itself, and share no code with the
    analytic ones. They exist only for picks that a ray reaches. A single finite difference may be
    far off where a time changes branch or a path is bent round a kink, so the median decides.

    Args:
        model: A model of any method.
        picks: Sources, receivers and phases that suit the model.
        most: The largest number of picks to compare. They are drawn at random.
        seed: The seed for that draw, and for the random directions in which the model is changed.

    Returns:
        The comparisons, and whether they `passed`.
    """
    rng, method = np.random.default_rng(seed), method_for(model.method, picks)
    picks = picks[np.sort(rng.permutation(len(picks))[:most])]
    values = model.host_parameters
    groups = method.parameter_groups(model)
    directions = np.array([scale * rng.standard_normal(len(scale)) for scale in groups.values()])
    automatic = method.automatic(model, picks, directions)
    operator, times = frechet(model, picks, two_point=True), _times(model, picks, values)
    double = jax.dtypes.canonicalize_dtype(float) == np.float64

    comparisons = []
    for name, direction, exact in zip(groups, directions, automatic, strict=True):
        analytic = np.asarray(operator.mv(direction), float)
        affected = np.isfinite(times) & (analytic != 0)
        if not affected.any():
            continue
        scale = np.sqrt(np.mean(analytic[affected] ** 2))
        step = (1e-6 if double else 1e-3) * np.mean(times[affected]) / scale
        up, down = (_times(model, picks, values + h * direction) for h in (step, -step))
        for against, other, tolerance in (
            ("automatic", exact, 1e-5 if double else 1e-2),
            ("finite differences", (up - down) / (2 * step), 1e-2 if double else 1e-1),
        ):
            error = np.abs(other - analytic)[affected & np.isfinite(other)] / scale
            if len(error):
                median, worst = float(np.median(error)), float(error.max())
                comparisons.append(Comparison(name, against, len(error), median, worst, tolerance))
    return GradientCheck(tuple(comparisons))


def _times(model: Model, picks: Any, values: np.ndarray) -> Float[np.ndarray, " pick"]:
    """Return the traveltimes for the parameters `values`, with NaN where no path exists."""
    times = np.asarray(traveltimes(model.with_parameters(values), picks, two_point=True), float)
    return np.where(np.isfinite(times), times, np.nan)
