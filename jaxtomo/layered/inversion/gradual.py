"""Soil that passes gradually into rock: one layer, whose prior mean hangs on a free surface.

The mean blends two linear profiles across a zone of some width, about a depth that varies along the
line. These few numbers are fitted to the picks first. The prior then lets them change further, to
first order, beside the random field of any smooth layer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from jaxtomo.core.intercepts import LevelLayers
from jaxtomo.core.phase import is_first_s
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage, robust_threshold
from jaxtomo.inverse.evidence import SAMPLE, Sample
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.inversion.fields import horizontal_range, patchy_field
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.sharp import model_depth
from jaxtomo.layered.model.hang import graded, mesh_below
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import Relief

Values = Float[np.ndarray, " value"]

_DEVIATIONS = np.array([0.25, 0.7, 0.25, 0.7, 0.35, 0.25])
"""The prior deviations of the logarithms of the soil's velocity and its gradient, of the same for
the rock, and of the zone's width and its mean depth."""
_RELIEF = 0.3
"""The first guess at the deviation of the logarithm of the zone's depth along the line."""
_WIDTH, _LEAST_WIDTH = 0.26, 0.1
"""The zone's usual half-width, above the least one, as shares of its depth."""
_COMPACTION = 0.04
_STEPS = 15
_DIFFERENCE = 1e-4


class Transition(NamedTuple):
    """The prior mean, as a function of logarithmic departures from the `level` layers.

    The departures are those of `_DEVIATIONS`, and then that of the zone's depth at each column.
    """

    level: LevelLayers
    x: Float[np.ndarray, " column"]
    depth: Float[np.ndarray, " node"]
    column: np.ndarray

    def velocity(self, logs: Values) -> Float[np.ndarray, " node"]:
        (soil, rock), rise, (first,) = self.level
        factors, relief = np.split(np.exp(logs), [len(_DEVIATIONS)])
        depth = np.maximum(self.depth, 0) / (first * factors[5])
        soil = soil * factors[0] * (1 + rise * factors[1] * np.minimum(depth, 3))
        rock = rock * factors[2] * np.exp(_COMPACTION * factors[3] * (np.minimum(depth, 6) - 1))
        width = _LEAST_WIDTH + _WIDTH * factors[4]
        share = (1 + np.tanh((depth - 1.2 * relief[self.column]) / width)) / 2
        return (1 - share) * soil + share * rock

    def derivatives(self, logs: Values) -> Float[np.ndarray, "node value"]:
        """Return the derivatives of log velocity by the departures."""
        moved = [self.velocity(logs + step) for step in _DIFFERENCE * np.eye(len(logs))]
        return np.log(moved / self.velocity(logs)).T / _DIFFERENCE


class GradualParametrisation(LayeredParametrisation):
    """The velocities of one layer, about a `transition` with the departures `logs`."""

    def __init__(
        self,
        model: LayeredModel,
        picks: Picks,
        settings: CommonSettings,
        transition: Transition,
        logs: Values,
    ) -> None:
        model = model.with_parameters(transition.velocity(logs))
        super().__init__(model, picks, settings, 0, None)
        self.transition, self.logs = transition, logs

    @classmethod
    def fitted(
        cls,
        smooth: LayeredModel,
        level: LevelLayers,
        x: Float[np.ndarray, " column"],
        picks: Picks,
        settings: CommonSettings,
    ) -> "GradualParametrisation":
        """Fit a transition to the picks, from two `level` layers, on a mesh with columns at `x`."""
        first, bottom = level.depth[0], model_depth(smooth, level)
        # The rows are close down to twice the interface's depth, as the zone may be anywhere there.
        depths = np.r_[
            np.arange(12) / 6 * first, 2 * first + graded(first / 5, bottom - 2 * first, 1.4)
        ]
        mesh, base = mesh_below(smooth.surface, x, depths)
        model = smooth.changed(layers=[Layer(mesh, 1.0)], interfaces=(smooth.surface, base))
        depth = Relief(smooth.surface).depth(mesh.nodes)
        transition = Transition(level, x, depth, np.searchsorted(x, mesh.nodes[:, 0]))
        plain = picks[~shear] if (shear := is_first_s(picks)).any() else picks
        isotropic = replace(settings, anisotropy=None)
        flat = cls(model, plain, isotropic, transition, np.zeros(len(_DEVIATIONS) + len(x)))
        return cls(model, picks, settings, transition, flat.fit())

    def ground_fields(
        self, stage: Stage, model: LayeredModel, here: Linearisation | None
    ) -> list[Field]:
        transition, index = self.transition, self.groups[0]
        points = np.c_[transition.x[transition.column], transition.depth]
        guess = 0.1, horizontal_range(model, self.picks), 2 * transition.level.depth[0]
        layer = patchy_field("layer 1", index, points, self.settings, stage, guess)
        return [layer, *self._zone_fields()]

    def _zone_fields(self) -> list[Field]:
        """Return the priors of the profile's few numbers, and of the zone's depth."""
        count, index, x = len(_DEVIATIONS), self.groups[0], self.transition.x
        by_profile, by_depth = np.split(self.transition.derivatives(self.logs), [count], axis=1)
        profile, depth = np.split(self.logs, [count])
        ranges = (horizontal_range(self.start, self.picks),)
        return [
            Field(
                "profile",
                index,
                np.zeros((count, 0)),
                1.0,
                basis=by_profile * _DEVIATIONS,
                fitted=profile / _DEVIATIONS,
            ),
            Field(
                "depth of the transition",
                index,
                x[:, None],
                _RELIEF,
                ranges,
                "matern",
                chosen=(True, True),
                basis=by_depth,
                fitted=depth,
            ),
        ]

    def fit(self) -> Values:
        """Return the departures that best explain the picks, by Levenberg-Marquardt steps."""
        root = np.asarray(block_diag(np.diag(_DEVIATIONS), self._zone_fields()[1].root()))
        threshold = robust_threshold(self.settings)

        def trace(white: Values) -> tuple[Linearisation, Sample]:
            model = self.start.with_parameters(self.transition.velocity(root @ white))
            here = self.problem.linearise(self.unknowns(model))
            return here, Sample.of(self.problem, here, SAMPLE, threshold, 1.0)

        white, damping = np.zeros(len(root)), 10.0
        here, (rows, residual, error) = trace(white)
        for _ in range(_STEPS):
            # What the transition leaves unexplained counts as noise.
            error = error * np.sqrt(np.mean((residual / error) ** 2))
            matrix = here.jacobian.sparse(rows, 1 / error)[:, self.groups[0]]
            matrix = matrix @ (self.transition.derivatives(root @ white) @ root)
            normal = matrix.T @ matrix + (1 + damping) * np.eye(len(white))
            trial = white + np.linalg.solve(normal, matrix.T @ (residual / error) - white)
            there, sample = trace(trial)
            after = np.asarray(self.problem.observed - there.predicted)[rows] / error
            gain = len(rows) + white @ white - after @ after - trial @ trial
            if gain > 0:
                white, here, (rows, residual, error) = trial, there, sample
            if 0 < gain < 2:
                break
            damping = damping / 3 if gain > 0 else 10 * (damping + 1)
        return root @ white
