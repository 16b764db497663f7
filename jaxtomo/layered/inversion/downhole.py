"""A log of interval velocities, from the picks of one borehole.

The mesh has two columns, whose nodes the prior ties together. The log is a smooth curve plus the
few steps that the picks call for.
"""

from itertools import product

import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky, solve_triangular

from jaxtomo.core.depth_profile import DepthProfile, from_transmissions
from jaxtomo.core.limits import check_spacing
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage, robust_threshold
from jaxtomo.core.status import Status
from jaxtomo.inverse import defaults
from jaxtomo.inverse.evidence import Sample
from jaxtomo.inverse.priors.field import Field, correlation
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh, intervals

STAGES = Stage(6, broad=True), *(Stage(steps, recentre=False) for steps in (5, 5, 12))
"""The steps are sought afresh at the start of each stage but the first."""

_MOST_ROWS, _MOST_PICKS = 300, 400
_ROWS_PER_LEVEL = 3
"""The mesh has this many rows to each interval between the sensors in the hole."""
_USUAL_STEPS = 4
"""Before the picks are seen, a log is expected to have about this many steps."""
_STEP, _LEVEL = 0.6, 0.5
"""The prior deviations of log velocity across a step, and of its mean and its trend."""
_SMOOTH, _LEAST_SMOOTH = (0.02, 0.06, 0.2, 0.5), 0.02
"""The deviations of the smooth curve with which steps are sought, and the least that it keeps."""


def log_start(picks: Picks, settings: CommonSettings) -> tuple[LayeredModel, float]:
    """Return a model that changes only with depth, and the distance between its rows."""
    used, sensors = picks[picks.status == Status.OK], np.r_[picks.sources, picks.receivers]
    (left, top), (right, deepest) = sensors.min(axis=0), sensors.max(axis=0)
    size = max(right - left, deepest - top)
    gaps = np.diff(np.unique(np.r_[sensors[:, 1], top + size])).astype(float)
    level = float(np.median(gaps[gaps > 1e-4 * size]))
    spacing = settings.mesh.spacing or max(
        min(level / _ROWS_PER_LEVEL, size / 60), size / _MOST_ROWS
    )
    check_spacing(size, spacing)
    depth = settings.mesh.depth or deepest - top + 0.04 * size
    z = top + spacing * np.arange(intervals(depth, spacing) + 1)
    if settings.start_velocity is None:
        depths = np.stack([used.sources[:, 1], used.receivers[:, 1]]) - top
        profile = from_transmissions(used.distance, used.time, depths)
    else:
        profile = DepthProfile(np.array([0, depth]), np.broadcast_to(settings.start_velocity, 2))
    mesh = Mesh.lattice([left - size / 5, right + size / 5], z)
    edges = [Interface(mesh.nodes[:2, 0], level, fixed=True) for level in z[[0, -1]]]
    return LayeredModel((Layer(mesh, lambda _, z: profile(z - top)),), tuple(edges)), float(spacing)


class LogParametrisation(LayeredParametrisation):
    """The velocities of a `log_start`."""

    def ground_fields(
        self, stage: Stage, model: LayeredModel, here: Linearisation | None
    ) -> list[Field]:
        index, z, own = self.groups[0], model.layers[0].mesh.nodes[:, 1], self.settings.prior
        share = (z - z.min()) / np.ptp(z)
        deviation, reach = stage.deviation or own.deviation, stage.range_z or own.range_z
        # With no x among its points and no nugget, a field is the same in both columns.
        smooth = Field(
            "log",
            index,
            z[:, None],
            deviation or 0.3,
            (reach or float(np.ptp(z)) / 3,),
            chosen=(not (deviation or stage.broad), not (reach or stage.broad)),
            least=_LEAST_SMOOTH,
        )
        shapes = _LEVEL * np.c_[np.ones(len(z)), share - 0.5, np.sqrt(share) - 0.67]
        if here is not None and not stage.broad:
            shapes = np.c_[shapes, self._steps(model, here, smooth, shapes)]
        trend = Field("trend and steps", index, np.zeros((shapes.shape[1], 0)), 1.0, basis=shapes)
        return [smooth, trend]

    def _steps(
        self, model: LayeredModel, here: Linearisation, smooth: Field, trends: np.ndarray
    ) -> Float[np.ndarray, "node step"]:
        """Find the steps that raise the evidence most, whatever the noise and the smooth curve."""
        least = defaults.least_noise(self.picks, crosshole=False)
        limits = _MOST_PICKS, robust_threshold(self.settings), least
        rows, residual, error = Sample.of(self.problem, here, *limits)
        matrix = here.jacobian.sparse(rows, 1 / error)
        data = residual / error + matrix @ (self.unknowns(model) - self.unknowns(self.start))
        matrix, z = matrix[:, smooth.index].toarray(), smooth.points
        steps = _STEP * ((z > np.unique(z)[:-1]) - 0.5)
        curve = matrix @ correlation(smooth.shape, np.abs(z - z.T) / smooth.ranges) @ matrix.T
        fixed, found = (matrix @ trends) @ (matrix @ trends).T, []
        noises = [self.settings.noise] if self.settings.noise else least * 2.0 ** np.arange(5)
        cost = np.log(max(steps.shape[1] / _USUAL_STEPS, 2))
        for deviation, noise in product(_SMOOTH, noises):
            root = cholesky(fixed + deviation**2 * curve + noise**2 * np.eye(len(data)), lower=True)
            white = solve_triangular(root, np.c_[matrix @ steps, data], lower=True)
            gain, chosen = best_columns(white[:, :-1], white[:, -1], cost)
            found.append(
                (gain - np.log(np.diag(root)).sum() - white[:, -1] @ white[:, -1] / 2, chosen)
            )
        return steps[:, sorted(max(found)[1])]


def best_columns(
    matrix: Float[np.ndarray, "datum column"], data: Float[np.ndarray, " datum"], cost: float
) -> tuple[float, list[int]]:
    """Choose columns to explain `data`, with noise and coefficients of unit deviation.

    Returns:
        What they add to the log evidence, less the `cost` of each, and their indices.
    """
    gram, pull = matrix.T @ matrix, matrix.T @ data

    def gains(chosen: list[int]) -> Float[np.ndarray, " column"]:
        known = np.linalg.solve(gram[np.ix_(chosen, chosen)] + np.eye(len(chosen)), gram[chosen])
        size = 1 + np.maximum(np.diag(gram) - (gram[chosen] * known).sum(axis=0), 0)
        return ((pull - pull[chosen] @ known) ** 2 / size - np.log(size)) / 2 - cost

    chosen: list[int] = []
    for _ in range(len(data) // 2):
        if (gain := gains(chosen)).max() <= 0:
            break
        chosen.append(int(gain.argmax()))
        # Each earlier column is then chosen again, or dropped.
        for _ in range(2 * len(chosen)):
            gain = gains(chosen := chosen[1:])
            chosen += [int(gain.argmax())] * bool(gain.max() > 0)
    return float(sum(gains(chosen[:n])[one] for n, one in enumerate(chosen))), chosen
