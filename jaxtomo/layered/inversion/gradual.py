"""Soil that passes gradually into rock: one layer, whose prior mean hangs on a free surface.

The mean blends two linear profiles across a zone of some width, about a depth that varies along the
line. These few numbers are fitted to the picks first. The prior then lets them change further, to
first order, beside the random field of any smooth layer.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from jaxtomo.core.intercepts import LevelLayers
from jaxtomo.core.phase import is_first_s
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage, robust_threshold
from jaxtomo.inverse.controls import Stopping
from jaxtomo.inverse.evidence import SAMPLE
from jaxtomo.inverse.function import Correlated, Dense, Linear, Misses
from jaxtomo.inverse.gauss_newton import Iterate, Objective, Search, minimise
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.inversion.fields import horizontal_range, patchy_field
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.sharp import model_depth
from jaxtomo.layered.model.hang import graded, mesh_below
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import Relief
from jaxtomo.runtime.padding import bucket, pad
from jaxtomo.runtime.sharding import replicate

Values = Float[np.ndarray, " value"]

_DEVIATIONS = np.array([0.25, 0.7, 0.25, 0.7, 0.35, 0.25])
"""The prior deviations of the logarithms of the soil's velocity and its gradient, of the same for
the rock, and of the zone's width and its mean depth."""
_RELIEF = 0.3
"""The first guess at the deviation of the logarithm of the zone's depth along the line."""
_WIDTH, _LEAST_WIDTH = 0.26, 0.1
"""The zone's usual half-width, above the least one, as shares of its depth."""
_COMPACTION = 0.04
_STEPS, _STOPPING = 15, Stopping(gain=1, idle=1, failures=3)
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
        """Return the departures that best explain a sample of the picks."""
        root = np.asarray(block_diag(np.diag(_DEVIATIONS), self._zone_fields()[1].root()))
        problem, threshold = self.problem, robust_threshold(self.settings)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(problem.used))[:SAMPLE]
        observed, error = np.asarray(problem.observed)[rows], np.asarray(problem.error)[rows]
        size = bucket(len(root), 256)
        root = pad(root.T, size).T

        def linearise(white: Any, _: Any = None) -> Linearisation:
            logs = root @ np.asarray(white)
            model = self.start.with_parameters(self.transition.velocity(logs))
            predicted, jacobian = problem.linearise(self.unknowns(model))
            matrix = jacobian.sparse(rows, 1 / error)[:, self.groups[0]]
            matrix = pad(matrix @ (self.transition.derivatives(logs) @ root), SAMPLE)
            misses = pad((np.asarray(predicted)[rows] - observed) / error, SAMPLE, np.inf)
            return Linearisation._make(replicate((misses, Linear(Dense(matrix), white))))

        at = Iterate._make(replicate((*np.zeros((3, size)), *np.array([10.0, 1]))))
        sample: Any = Misses(None, replicate(np.ones(SAMPLE, bool)))
        search, prior, noise = Search(at, linearise(at.unknowns)), Correlated(None), np.inf
        for steps in range(1, _STEPS + 1):
            # What the transition leaves unexplained counts as noise, apart from blunders.
            misses = np.abs(misses := np.asarray(search.here.predicted))[np.isfinite(misses)]
            noise = np.sqrt(np.mean(np.minimum(misses, threshold * noise) ** 2))
            factors = np.array([noise, threshold, 1])
            objective = replicate(Objective(prior, *factors, own_stopping=_STOPPING))
            search = minimise(sample, objective, search, steps, linearise=linearise)
        return root @ np.asarray(search.at.unknowns)
