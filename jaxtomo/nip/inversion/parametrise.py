"""A spline model as unknowns for the driver: every coefficient, then every pick's point."""

import copy

import numpy as np
from jaxtyping import Float

from jaxtomo.core.settings import Stage
from jaxtomo.core.status import Status
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.nip.attributes import TIME, Attributes
from jaxtomo.nip.forward.points import NO_DIP, locate, mark_lost, modelled
from jaxtomo.nip.forward.rows import Rows
from jaxtomo.nip.forward.solve import Forward
from jaxtomo.nip.inversion.curvature import Curvature, Terms
from jaxtomo.nip.inversion.evidence import Evidence, focusing
from jaxtomo.nip.model import SplineModel
from jaxtomo.nip.settings import SettingsWithNip
from jaxtomo.runtime.padding import pad

_READMIT_WITHIN = 6.0
"""A failed pick is used again if its misfit is within this many errors, or median misfits."""


class SplineParametrisation(Parametrisation):
    def __init__(
        self, model: SplineModel, picks: Attributes, settings: SettingsWithNip, least_noise: float
    ) -> None:
        self.picks, self.settings, self.least_noise = picks, settings, least_noise
        self.terms = Terms.of(model)
        bounds = settings.min_velocity or 0, settings.max_velocity or np.inf
        forward = Forward.of(model, picks, bounds)
        usable, count = picks.status == Status.OK, len(model.host_parameters)
        # The curvature is that of velocity, so no unknown is a logarithm.
        state, plain = forward.state(model, np.arange(len(picks))), np.zeros(count)
        parameters = Parameters(state, np.arange(count), np.ones(count, bool), plain, plain)
        # A pick that is set aside has no point, so nothing is ever predicted for it.
        values = np.where(usable[:, None], picks.values, 0).ravel()
        timed = np.arange(values.size) % 4 == TIME
        data = Observations(values, picks.errors.ravel(), 4 * len(forward.v0), timed=timed)
        super().__init__(model, forward, parameters, data)
        moves = np.outer(usable, [0.02 * model.z[-1], 0.02 * model.z[-1], 3.0])
        typical = np.full(model.velocity.size, 0.1 * np.mean(np.asarray(model.velocity)))
        self.scale = pad(np.r_[typical, moves.ravel()], self.size)

    def prior(self, stage: Stage, model: SplineModel, here: Linearisation) -> Curvature:
        own, mean = self.settings.nip, model if stage.recentre else self.start
        rows = here.jacobian.operator
        assert isinstance(rows, Rows)
        found = focusing(self.problem, here.predicted, rows, self.settings.norm == "robust")
        offset = np.asarray(model.velocity) - self.terms.trend(mean.velocity)
        lateral = own.lateral_weight, own.lateral_length and own.lateral_length / model.z[-1]
        lateral = lateral if len(model.x) > 1 else (1.0, 0.0)
        # While the weight is still falling, a noise level that is set only bounds the choice. Were
        # it imposed, the error of the linearisation would pass for roughness.
        noise = self.settings.noise
        given = own.weight, *lateral, own.trend_weight, noise if stage.weight <= 1 else None
        chosen = Evidence(found, self.terms, offset).choose(given, noise or self.least_noise)
        return Curvature(self.scale, self.terms, chosen.strengths, np.array(noise or chosen.noise))

    def advance(
        self, stage: Stage, model: SplineModel, mean: SplineModel, here: Linearisation
    ) -> tuple[Parametrisation, SplineModel, SplineModel]:
        """Give the picks whose rays have failed another chance, if they fit the new model.

        A pick that does not fit may well be wrong, and would distort the model along its ray.
        """
        picks = self.picks
        predicted = np.asarray(here.predicted, float).reshape(-1, 4)[: len(picks)]
        failed = ~np.isfinite(predicted[:, TIME])
        lost = np.flatnonzero(failed & (picks.status == Status.OK))
        if not len(lost):
            return self, model, mean
        typical = np.median(_misfit(picks[~failed], predicted[~failed]))
        located = locate(model, picks[lost])
        misfit = _misfit(picks[lost], modelled(located, picks[lost])[0])
        points, first = np.array(model.points), np.asarray(mean.points)
        unfit = misfit > _READMIT_WITHIN * max(typical, 1)
        points[lost] = mark_lost(np.asarray(located.points), unfit, picks[lost])
        first = np.where(first[:, 2:] == NO_DIP, points, first)
        # The driver traces the rays again only if it gets a different parametrisation object.
        return copy.copy(self), model.with_points(points, picks), mean.with_points(first, picks)


def _misfit(picks: Attributes, values: Float[np.ndarray, "pick 4"]) -> Float[np.ndarray, " pick"]:
    return np.linalg.norm((picks.values - values) / picks.errors, axis=1)
