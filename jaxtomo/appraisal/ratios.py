"""The uncertainty of S velocity, Vp/Vs and anisotropy, and of a change from a baseline."""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import zoom

from jaxtomo.appraisal.low_rank import LowRank
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.core.other_data import Baseline
from jaxtomo.methods import method_named, sample_grid

Deviations = dict[str, Float[np.ndarray, "..."]]

_STEP = 1e-4
_UNSEEN_CHANGE = 0.2
"""Ground that is not sampled may have changed by this share of the doubt in its velocity."""


def ratio_deviations(gridded: OnGrid, solver: LowRank, deviation: np.ndarray) -> Deviations:
    """Return the linearised deviation of each ratio on the grid, and that of S velocity."""
    groups, values = (
        method_named(gridded.model.method).parameter_groups(gridded.model),
        gridded.parameters,
    )

    def effect(change: np.ndarray, name: str) -> np.ndarray:
        moved = sample_grid(gridded.model.with_parameters(values + _STEP * change))
        return np.abs(moved[name].data - gridded.grid[name].data) / _STEP

    names = [name for name in ("anisotropy", "vp_vs") if name in groups]
    found = {name: effect(deviation * (groups[name] != 0), name) for name in names}
    if "vp_vs" in groups:
        # S picks fix P velocity over the ratio better than either, so the two are correlated.
        p, ratio = np.flatnonzero(gridded.at_node), np.flatnonzero(groups["vp_vs"])
        a, b = (deviation[index] / values[index] for index in (p, ratio))
        correlation = solver.correlation(gridded.slot[p], gridded.slot[ratio])
        change = np.zeros(len(values))
        change[p] = values[p] * np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0))
        found["velocity_s"] = effect(change, "velocity_s")
    return found


def poisson_deviation(vp_vs: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Convert the deviation of Vp/Vs to that of Poisson's ratio, which has a range of 0.5."""
    return np.minimum(deviation * vp_vs / (vp_vs**2 - 1) ** 2, 0.5)


def change_deviation(gridded: OnGrid, linear: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """Return the deviation of `relative_difference`, from the `linear` one of velocity."""
    share = np.hypot(linear / gridded.velocity, (linear > 0) * _UNSEEN_CHANGE * unseen)
    return share * (1 + gridded.grid["relative_difference"].data)


def from_baseline(baseline: Baseline, name: str, like: np.ndarray) -> np.ndarray | None:
    """Return a variable of the baseline's velocity.nc, whose grid another release may have made."""
    data = baseline.appraisal.get(name)
    if data is None or data.shape == like.shape:
        return data
    return np.asarray(zoom(data, np.divide(like.shape, data.shape), order=0))
