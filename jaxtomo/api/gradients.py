"""Checking the derivatives of a model's times against two independent estimates."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxtomo.api.times import frechet, traveltimes
from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.methods import method_for

Changes = Float[np.ndarray, "direction pick"]
_DIRECTIONS, _NAMED = 3, 5
_STEPS = 1e-6, 3e-5
"""Finite differences change the times by these shares. A ray needs the small step, which crosses
fewer kinks. A bent path needs the large one, since its time settles only to about 1e-6."""
_LEAST_SHARE = 0.95
"""A comparison passes if at least this share of the picks agree."""


@dataclass(frozen=True)
class Comparison:
    """The operator's change of each time along some random directions, against another estimate.

    A pick's difference is the largest over the directions, divided by the rms change of the times.

    Attributes:
        parameters: The kind of parameter that was changed, such as "velocities".
        against: "automatic" differentiation, or "finite differences".
        picks: The number of picks that were compared.
        median: The median of their differences.
        worst: The largest of their differences.
        tolerance: The largest difference with which a pick agrees.
        agreeing: The share of them that agree.
        worst_picks: The rows of up to five picks that do not agree, the worst first.
        branch_changes: The rows of picks whose time has a kink or a jump on one side, while the
            operator matches the slope on the other. They count as agreeing.
    """

    parameters: str
    against: str
    picks: int
    median: float
    worst: float
    tolerance: float
    agreeing: float
    worst_picks: tuple[int, ...]
    branch_changes: tuple[int, ...]


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradients`. Print it for a table.

    Attributes:
        comparisons: One for each kind of parameter and each other estimate. Each has `parameters`,
            `against`, `picks`, `median`, `worst`, `tolerance`, the share `agreeing`, and the rows
            `worst_picks` and `branch_changes`.
    """

    comparisons: tuple[Comparison, ...]

    @property
    def passed(self) -> bool:
        """Whether anything was compared, and 95 % of the picks agree in every comparison."""
        return bool(self.comparisons) and all(c.agreeing >= _LEAST_SHARE for c in self.comparisons)

    def __str__(self) -> str:
        lines = [f"{'parameters':12}{'analytic against':20}  picks   agree    median     worst"]
        for one in self.comparisons:
            verdict = "ok" if one.agreeing >= _LEAST_SHARE else "FAILED"
            lines.append(
                f"{one.parameters:12}{one.against:20}{one.picks:7}{one.agreeing:8.1%}"
                f"{one.median:10.1e}{one.worst:10.1e}  {verdict}"
            )
            if one.worst_picks:
                lines.append(f"    The worst are in rows {list(one.worst_picks)}.")
            if rows := list(one.branch_changes):
                lines.append(f"    {len(rows)} change branch, the first in rows {rows[:_NAMED]}.")
        return "\n".join(lines if self.comparisons else ["No pick depends on the model."])


def check_gradients(
    model: Model, picks: Any, *, most: int = 200, seed: int = 0, operator: Any = None
) -> GradientCheck:
    """Compare `frechet`, or another operator, with automatic derivatives and finite differences.

    Each kind of parameter is changed along three random directions. Finite differences of
    `traveltimes` check every pick that a path reaches, also one whose row is zero. The automatic
    derivatives come from the bare tracer and share no code with the analytic ones, but they exist
    only for picks that a ray reaches.

    Args:
        model: The model at which the derivatives are checked.
        picks: The picks whose times are differentiated.
        most: The most picks for automatic differentiation. They are drawn at random.
        seed: The seed of the directions and of that draw.
        operator: A lineax operator from `model.parameters` to times in seconds, to check in place
            of `frechet`.

    Returns:
        For each comparison, the share of the picks that agree and the rows of the worst.

    Raises:
        InputError: If `operator` does not have a row for each pick and a column for each parameter.
    """
    rng, method = np.random.default_rng(seed), method_for(model.method, picks)
    values, own = model.host_parameters, frechet(model, picks, two_point=True)
    operator = own if operator is None else operator
    if (shape := (operator.out_size(), operator.in_size())) != own.shape:
        raise InputError(f"The operator has shape {shape}, but (picks, parameters) is {own.shape}.")
    some = np.sort(rng.permutation(len(picks))[:most])
    double = jax.dtypes.canonicalize_dtype(float) == np.float64
    shares, exact, close = (_STEPS, 1e-5, 1e-2) if double else ((1e-3,), 1e-2, 1e-1)

    def times_at(parameters: np.ndarray) -> np.ndarray:
        times = traveltimes(model.with_parameters(parameters), picks, two_point=True)
        return np.where(np.isfinite(times), np.asarray(times, float), np.nan)

    times, comparisons = times_at(values), []
    for name, sizes in method.parameter_groups(model).items():
        if not (sizes.any() and np.isfinite(times).any()):
            continue
        directions = sizes * rng.standard_normal((_DIRECTIONS, len(sizes)))
        claimed, ours = (np.array([a.mv(d) for d in directions], float) for a in (operator, own))
        steps = np.outer(shares, [1, -1]) * (np.nanmean(times) / _rms(ours) if ours.any() else 1)
        sides = np.array(
            [[(times_at(values + h * d) - times) / h for d in directions] for h in steps.ravel()]
        ).reshape(*steps.shape, *claimed.shape)
        automatic = np.full(claimed.shape, np.nan)
        automatic[:, some] = method.automatic(model, picks[some], directions)
        # The operator under test sets the scale only if nothing else does.
        scale = _rms(ours) or _rms(np.nan_to_num(sides)) or _rms(claimed)
        for against, estimates, tolerance in (
            ("automatic", automatic[None, None], exact),
            ("finite differences", sides, close),
        ):
            if scale and np.isfinite(estimates).all(axis=(1, 2)).any():
                comparisons.append(
                    _compare(name, against, claimed / scale, estimates / scale, tolerance)
                )
    return GradientCheck(tuple(comparisons))


def _compare(
    name: str,
    against: str,
    claimed: Changes,
    estimates: Float[np.ndarray, "step side direction pick"],
    tolerance: float,
) -> Comparison:
    """Compare with the mean of one-sided `estimates`, or else the closer, at the best step."""
    rows = np.flatnonzero(np.isfinite(estimates).all(axis=(1, 2)).any(axis=0))
    off = np.nan_to_num((estimates - claimed)[..., rows], nan=np.inf)
    central, one_sided = np.abs(off.mean(axis=1)).min(axis=0), np.abs(off).min(axis=(0, 1))
    difference, agrees = (
        central.max(axis=0),
        np.all(np.minimum(central, one_sided) <= tolerance, axis=0),
    )
    order = np.argsort(-difference)
    worst, branches = rows[order[~agrees[order]]][:_NAMED], rows[agrees & (difference > tolerance)]
    figures = float(np.median(difference)), float(difference.max()), tolerance, float(agrees.mean())
    return Comparison(
        name, against, len(rows), *figures, tuple(worst.tolist()), tuple(branches.tolist())
    )


def _rms(changes: np.ndarray) -> float:
    """Return the rms of those `changes` that are not zero."""
    return float(np.sqrt(np.sum(changes**2) / max(np.count_nonzero(changes), 1)))
