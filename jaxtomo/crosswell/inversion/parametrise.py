"""The coefficients of slowness as unknowns for the driver, with their penalties."""

from copy import copy
from dataclasses import replace
from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Stage, robust_threshold
from jaxtomo.crosswell.forward.rows import Rows
from jaxtomo.crosswell.forward.solve import State, solve
from jaxtomo.crosswell.forward.survey import (
    Survey,
    model_state,
    parameter_columns,
    plan,
    sensors_in,
)
from jaxtomo.crosswell.inversion.evidence import choose_penalties
from jaxtomo.crosswell.inversion.exclude import angles, grazing, head_wave_times
from jaxtomo.crosswell.inversion.penalty import Deviations, Forms, Smoothness, cosines, parts
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import IN_SECTION, TERMS, chebyshev
from jaxtomo.crosswell.settings import SettingsWithCrosswell
from jaxtomo.inverse.evidence import Sample
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.inverse.ratios import ANISOTROPY_BOUNDS, ANISOTROPY_DEVIATION
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

_SAMPLE, _CHUNK = 4096, 512
"""The most picks on which the penalties are chosen, and how many rows are computed at a time."""

_FLAT = 20.0
"""Picks within this many degrees of the layering are not used until the last weight."""

_EXPECTED = 0.2
"""The relative change of a coefficient by which steps are damped."""

_LATERAL = chebyshev(*np.meshgrid(*[np.linspace(-1, 1, 25)] * 2)).reshape(-1, TERMS)[:, 1:].T
"""The nine terms that vary laterally, at points all over the box."""


class CrosswellProblem(eqx.Module):
    survey: Survey
    bounds: Float[Array | np.ndarray, " 2"]
    """The least and the greatest slowness."""

    def linearise(self, state: State) -> tuple[Float[Array, " datum"], Rows]:
        solution = solve(self.survey, state)
        return solution.time, solution.rows

    def admissible(self, state: State) -> State:
        """Clip each layer's constant term, and shrink the others to keep the bounds in the box."""
        (state, ratios), (least, greatest) = self.survey.split(state), self.bounds
        level = jnp.clip(state[:, :1], least, greatest)
        swing = state[:, 1:] @ _LATERAL / level
        allowed = jnp.where(swing > 0, greatest / level - 1, 1 - least / level)
        over = jnp.abs(swing) > allowed
        share = jnp.where(over, allowed / jnp.where(over, jnp.abs(swing), 1), 1)
        state = jnp.hstack([level, state[:, 1:] * share.min(axis=1, keepdims=True)]).ravel()
        return state if ratios is None else jnp.append(state, jnp.clip(ratios, *ANISOTROPY_BOUNDS))


class CrosswellParametrisation(Parametrisation):
    """The unknowns of an inversion of all of `picks`.

    `settings` must give the velocity bounds. Head waves are found anew at the start of each stage.
    Within a stage the picks stay the same, so that two models are always compared on equal terms.
    """

    def __init__(
        self,
        model: CrosswellModel,
        picks: Picks,
        settings: SettingsWithCrosswell,
        least_noise: float,
    ) -> None:
        self.picks, self.settings, self.least_noise = picks, settings, least_noise
        sources, receivers = sensors_in(model, picks)
        self.survey = plan(model, sources, receivers)
        self.forms = Forms.of(model.box, (receivers - sources)[:, :2])
        self.angles = angles(model, sources, receivers)
        self.terms = IN_SECTION | (not model.planar)
        self.unit = float(np.median(model.slowness[:, 0]))
        self.head_waves = np.zeros(len(picks), bool)
        """Which picks the latest stage took for head waves. All stages share this array."""
        bounds = 1 / np.array([settings.max_velocity, settings.min_velocity], float)
        columns, free = (
            parameter_columns(model, self.survey),
            np.tile(self.terms, len(model.slowness)),
        )
        free = np.pad(
            free, (0, len(columns) - len(free)), constant_values=bool(settings.anisotropy)
        )
        state, unbounded = np.asarray(model_state(model, self.survey)), np.zeros(len(columns))
        ends = (picks.sources, picks.receivers) if settings.statics else ()
        super().__init__(
            model,
            CrosswellProblem(self.survey, bounds),
            Parameters(state, columns, free, unbounded, unbounded),
            Observations(picks.time, picks.error, len(self.survey.slot), ends),
        )
        if np.ptp(model.slowness, axis=0).any():
            self._set_aside(self._head_waves(model))

    def advance(
        self, stage: Stage, model: Any, mean: Any, here: Linearisation
    ) -> tuple[Parametrisation, Any, Any]:
        found, last = self._head_waves(model), (self.settings.stages or (stage,))[-1]
        if stage.weight > last.weight and self.settings.crosswell.exclude != "none":
            # A head wave that is fitted as a direct ray fills in the slow bed which would expose
            # it. So only the steep rays are used until the last weight.
            found = found | (self.angles < min(_FLAT, np.percentile(self.angles, 40)))
        if np.array_equal(found, self.head_waves):
            return self, model, mean
        following = copy(self)
        following._set_aside(found)
        return following, model, mean

    def _set_aside(self, found: Bool[np.ndarray, " pick"]) -> None:
        # With no pick left, nothing could lead back to a model that has some.
        if not found.all():
            self.head_waves[:] = found
            self.problem = replace(self.problem, used=replicate(pad(~found, len(self.survey.slot))))

    def _head_waves(self, model: CrosswellModel) -> Bool[np.ndarray, " pick"]:
        rule, count = self.settings.crosswell.exclude, len(self.picks)
        if rule == "none":
            return np.zeros(count, bool)
        solution = solve(self.survey, model_state(model, self.survey))
        margin = self.picks.error * (self.settings.noise or 1)
        direct = np.asarray(solution.time)[:count]
        found = head_wave_times(model, self.survey, count) + margin < direct
        return found | grazing(self.survey, solution, count) if rule == "grazing" else found

    def prior(self, stage: Stage, model: Any, here: Linearisation) -> Smoothness:
        deviations, noise = self._choose(model, here)
        layers, padded = len(model.slowness), len(self.survey.surfaces) - 1
        forms, always = parts(self.forms, layers)
        whole = np.tensordot(np.array(deviations) ** -2.0, forms, (0, 1))
        whole[1] += always
        slot, ratios = self.survey.split(np.asarray(self.problem.unknowns.slot))
        free, scale, statics = slot < self.size - 1, np.zeros(self.size), np.zeros(self.size)
        scale[slot[free]] = _EXPECTED * self.unit
        if self.settings.anisotropy:
            scale[ratios[:layers]] = ANISOTROPY_DEVIATION
        for index in self.delays:
            scale[index] = noise * np.median(self.picks.error)
            statics[index] = 1 / scale[index]
        modes, roughness = cosines(layers)
        arrays: Any = (
            scale,
            slot,
            free / self.unit,
            statics,
            np.linalg.cholesky(whole * (1 + 1e-12 * np.eye(TERMS))),
            np.pad(modes, (0, padded - layers)),
            pad(roughness, padded, 1),
            np.array(deviations),
            np.array(noise),
            ratios if self.settings.anisotropy else None,
        )
        return Smoothness(*arrays)

    def _choose(self, model: CrosswellModel, here: Linearisation) -> tuple[Deviations, float]:
        """Return the penalties and the noise, choosing any that are not set by their evidence."""
        settings = self.settings
        given = [getattr(settings.crosswell, name) for name in Deviations._fields]
        if settings.noise and None not in given:
            return Deviations(*given), settings.noise
        threshold = robust_threshold(settings)
        rows, residual, error = Sample.of(self.problem, here, _SAMPLE, threshold, 1)
        operator = cast(Rows, here.jacobian.operator)
        chunks = pad(rows, -(-len(rows) // _CHUNK) * _CHUNK).reshape(-1, _CHUNK)
        matrix = np.concatenate([_dense(operator, c) for c in chunks], dtype=float)
        matrix = matrix[: len(rows), : len(model.slowness)]
        data = (residual + np.tensordot(matrix, model.slowness - self.start.slowness)) / error
        matrix *= (self.unit / error)[:, None, None]
        noise = settings.noise or self.least_noise, settings.noise or np.inf
        return choose_penalties(matrix, data, self.forms, self.terms, given, noise)


_dense = program(Rows.dense)
