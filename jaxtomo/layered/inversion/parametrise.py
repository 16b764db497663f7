"""A layered model as unknowns for the driver, with a prior for each layer and interface."""

from dataclasses import replace
from itertools import pairwise
from typing import cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.inverse.defaults import RAYS_KEPT
from jaxtomo.inverse.gauss_newton import call_step_programs
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.prior import build_prior
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.forward.coverage import along_rays, ray_counts
from jaxtomo.layered.forward.paths import paths_to
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.solve import Forward, model_state, parameter_columns, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.inversion.fields import model_fields
from jaxtomo.layered.inversion.order import Order
from jaxtomo.layered.inversion.refine import refine_model
from jaxtomo.layered.inversion.remesh import Layout, resample
from jaxtomo.layered.inversion.ties import leaders, with_followers_fixed
from jaxtomo.layered.model.corrections import CorrectedPicks
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.programs import program


@program
def _later(time: Float[Array, " pick"], added: Float[Array, " pick"]) -> Float[Array, " pick"]:
    """Add as a program, because `precompile` passes only the shape of the times."""
    return time + added


class LayeredProblem(eqx.Module):
    forward: Forward
    order: Order | None
    added: Float[Array | np.ndarray, " pick"] | None = None
    """Seconds that each time includes besides that of its path, whatever the model."""

    def converged(self) -> "LayeredProblem":
        return replace(self, forward=replace(self.forward, survey=self.forward.survey.converged()))

    def linearise(self, state: Float[Array, " column"]) -> tuple[Float[Array, " pick"], Rows]:
        solution = solve(self.forward, state)
        time = solution.time if self.added is None else _later(solution.time, self.added)
        return time, solution.rows

    def admissible(self, state: Float[Array, " column"]) -> Float[Array, " column"]:
        return state if self.order is None else self.order.restore(state)


class LayeredParametrisation(Parametrisation):
    """Velocities at the nodes and depths of the curves, for all of `picks`.

    `settings` must give the velocity bounds, and say whether there are statics. `refinements` is
    the number of stages still to split the meshes, and `layout` the rule that made them, if any.
    """

    def __init__(
        self,
        model: LayeredModel,
        picks: Picks,
        settings: CommonSettings,
        refinements: int,
        layout: Layout | None,
    ) -> None:
        self.picks, self.settings = picks, settings
        model = model.changed(delay=settings.delay or 0.0)
        self.refinements, self.layout = refinements, layout
        precision = 0.02 * np.median(picks.error / picks.time)
        survey = plan(
            model,
            picks,
            two_point=settings.two_point,
            precision=precision,
            refinements=refinements,
            solver=settings.forward,
        )
        forward = Forward.of(model, survey)
        own, leader = with_followers_fixed(model), leaders(model) if model.ties else None
        parts = [*own.layers, *own.movable]
        free = ~np.concatenate([part.fixed for part in parts])
        ends = np.cumsum([0] + [np.sum(~part.fixed) for part in parts])
        self.groups = [np.arange(a, b) for a, b in pairwise(ends)]
        columns = parameter_columns(model, forward.frame)
        lower, upper = (
            np.where(columns < forward.frame.nodes, bound or 0, 0)
            for bound in (settings.min_velocity, settings.max_velocity)
        )
        floor = np.pad(self.least_velocities(model), (0, len(columns)))[: len(columns)]
        lower = np.maximum(lower, np.minimum(floor, upper / 2))
        state = np.asarray(model_state(model, forward.frame))
        ends = (picks.sources, picks.receivers) if settings.statics else ()
        observed, added, size = picks.time, None, len(survey.receivers)
        if isinstance(picks, CorrectedPicks):
            observed, added = picks.observed, pad(picks.added, size)
        super().__init__(
            model,
            LayeredProblem(forward, Order.of(own, forward.frame), added),
            Parameters(state, columns, free, lower, upper, leader),
            Observations(observed, picks.error, size, ends),
        )

    def least_velocities(self, model: LayeredModel) -> Float[np.ndarray, " node"]:
        """Return lower bounds for the nodes, in addition to that of the settings."""
        return np.zeros(0)

    def call_programs(self, stage: Stage) -> None:
        """Call each program that the inversion will need, so that it is compiled in advance."""
        self.problem.linearise(unknowns := self.unknowns(self.start))
        # The last times, which are those of rays, have the same shapes unless the mesh is split.
        forward = cast(LayeredProblem, self.problem.method).forward
        if not self.refinements:
            forward = replace(forward, survey=replace(forward.survey, rough=False))
        solution = solve(forward, self.problem.unknowns.base)
        prior = build_prior(self.prior(stage, self.start, None), self.size)
        call_step_programs(self.problem, prior, unknowns)
        along_rays(solution.rows, np.zeros(solution.time.shape))
        if solution.paths is not None:
            paths_to(np.zeros(RAYS_KEPT, np.int32), solution.paths)

    def prior(self, stage: Stage, model: LayeredModel, here: Linearisation | None) -> list[Field]:
        flags = with_followers_fixed(self.start)
        own = flags.with_parameters(model.host_parameters) if model.ties else model
        fields = model_fields(own, self.groups, self.picks, self.settings, stage)
        return fields + self.statics_fields(0.3 * float(np.median(self.picks.error)))

    def advance(
        self, stage: Stage, model: LayeredModel, mean: LayeredModel, here: Linearisation
    ) -> tuple[Parametrisation, LayeredModel, LayeredModel]:
        """Make the meshes follow interfaces that have moved, or split their triangles."""
        if stage.refine:
            rows = cast(Rows, here.jacobian.operator)
            counts = ray_counts(model, rows, np.asarray(self.problem.used))
            marked = [count >= self.settings.mesh.rays_to_split for count in counts]
            for tie in model.ties:  # A kept gradient needs whole columns of nodes.
                marked[tie.layer - 1] &= tie.keeps != "gradient"
            model, mean = (refine_model(one, marked) for one in (model, mean))
            refinements = self.refinements - 1
            finer = LayeredParametrisation(model, self.picks, self.settings, refinements, None)
            return finer, model, mean
        if self.layout is None or all(curve.fixed.all() for curve in model.interfaces):
            return self, model, mean
        model = self.layout.apply(model)
        pairs = zip(mean.layers, model.layers, strict=True)
        mean = mean.changed(layers=[resample(old, new.mesh) for old, new in pairs])
        arguments = self.picks, self.settings, self.refinements, self.layout
        return LayeredParametrisation(model, *arguments), model, mean
