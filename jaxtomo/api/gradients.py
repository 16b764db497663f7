"""Checking the analytic derivatives of a model's times against two independent ones."""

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
    """The analytic change of each time along a random direction, against another estimate.

    Attributes:
        parameters: Which were changed, such as "velocities".
        against: "automatic" differentiation, or "finite differences".
        picks: How many were compared.
        median, worst: Of the differences, over the rms of the changes.
        tolerance: What the median may be.
    """

    parameters: str
    against: str
    picks: int
    median: float
    worst: float
    tolerance: float


@dataclass(frozen=True)
class GradientCheck:
    """What `check_gradients` found. Print it for a table."""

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

    The automatic derivatives come from the bare tracer, and share no code with the analytic ones.
    They exist for picks that a ray reaches. The worst finite difference may be large where a time
    changes branch or a path is bent round a kink, so the median decides.

    Args:
        most: Of the picks, so many are drawn at random.
    """
    rng, own = np.random.default_rng(seed), method_for(model.method, picks)
    picks = picks[np.sort(rng.permutation(len(picks))[:most])]
    values = model.host_parameters
    groups = own.parameter_groups(model)
    directions = np.array([size * rng.standard_normal(len(size)) for size in groups.values()])
    automatic = own.automatic(model, picks, directions)
    operator, times = frechet(model, picks, two_point=True), _times(model, picks, values)
    double = jax.dtypes.canonicalize_dtype(float) == np.float64

    found = []
    for name, direction, exact in zip(groups, directions, automatic, strict=True):
        analytic = np.asarray(operator.mv(direction), float)
        felt = np.isfinite(times) & (analytic != 0)
        if not felt.any():
            continue
        size = np.sqrt(np.mean(analytic[felt] ** 2))
        step = (1e-6 if double else 1e-3) * np.mean(times[felt]) / size
        up, down = (_times(model, picks, values + h * direction) for h in (step, -step))
        for against, other, tolerance in (
            ("automatic", exact, 1e-5 if double else 1e-2),
            ("finite differences", (up - down) / (2 * step), 1e-2 if double else 1e-1),
        ):
            error = np.abs(other - analytic)[felt & np.isfinite(other)] / size
            if len(error):
                figures = float(np.median(error)), float(error.max())
                found.append(Comparison(name, against, len(error), *figures, tolerance))
    return GradientCheck(tuple(found))


def _times(model: Model, picks: Any, values: np.ndarray) -> Float[np.ndarray, " pick"]:
    times = np.asarray(traveltimes(model.with_parameters(values), picks, two_point=True), float)
    return np.where(np.isfinite(times), times, np.nan)
