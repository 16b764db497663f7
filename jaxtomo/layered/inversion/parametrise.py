"""A layered model as unknowns for the driver, with a prior for each layer and interface."""

from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np
from jaxtyping import Float

from jaxtomo.core.phase import is_first_s
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.inverse.defaults import RAYS_KEPT
from jaxtomo.inverse.gauss_newton import call_step_programs
from jaxtomo.inverse.parametrise import Parameters, Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.prior import build_prior
from jaxtomo.inverse.problem import Linearisation
from jaxtomo.layered.forward.coverage import along_rays, ray_counts
from jaxtomo.layered.forward.paths import paths_to
from jaxtomo.layered.forward.solve import Forward, parameter_columns, solve
from jaxtomo.layered.forward.waves import whole_state
from jaxtomo.layered.inversion.fields import horizontal_range, model_fields
from jaxtomo.layered.inversion.problem import (
    LayeredProblem,
    final_survey,
    first_rows,
    layered_problem,
)
from jaxtomo.layered.inversion.refine import refine_model
from jaxtomo.layered.inversion.remesh import Layout, resample
from jaxtomo.layered.inversion.start import is_buried
from jaxtomo.layered.inversion.ties import leaders, with_followers_fixed
from jaxtomo.layered.joint.ratios import ratio_fields, ratio_limits, remeshed, with_ratios
from jaxtomo.layered.joint.repeat import change_fields
from jaxtomo.layered.model.layer import LayeredModel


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
        transmitted = bool(is_first_s(picks).any()) and is_buried(picks, model.surface)
        model = with_ratios(model, picks, settings, transmitted)
        self.refinements, self.layout = refinements, layout
        own, leader = with_followers_fixed(model), leaders(model) if model.ties else None
        problem, frame, data = layered_problem(own, picks, settings, refinements)
        free = [~part.fixed for part in (*own.layers, *own.movable)]
        ratios, *limits = ratio_limits(model, picks, settings)
        ends = np.cumsum([0] + [part.sum() for part in free + ratios])
        groups = [np.arange(a, b) for a, b in pairwise(ends)]
        self.groups, self.ratio_groups = groups[: len(free)], groups[len(free) :]
        columns = parameter_columns(model, frame)
        lower, upper = (
            np.r_[np.where(columns < frame.nodes, bound or 0, 0)[: len(columns) - len(more)], more]
            for bound, more in zip(
                (settings.min_velocity, settings.max_velocity), limits, strict=True
            )
        )
        floor = np.pad(self.least_velocities(model), (0, len(columns)))[: len(columns)]
        lower = np.maximum(lower, np.minimum(floor, upper / 2))
        state, free = np.asarray(whole_state(model, frame)), np.concatenate(free + ratios)
        if leader is not None:
            leader = np.r_[leader, len(leader) : len(columns)]
        parameters = Parameters(state, columns, free, lower, upper, leader)
        super().__init__(model, problem, parameters, data)

    def least_velocities(self, model: LayeredModel) -> Float[np.ndarray, " node"]:
        """Return lower bounds for the nodes, in addition to that of the settings."""
        return np.zeros(0)

    def call_programs(self, stage: Stage) -> None:
        """Call each program that the inversion will need, so that it is compiled in advance."""
        self.problem.linearise(unknowns := self.unknowns(self.start))
        forward, solution = cast(LayeredProblem, self.problem.method).data, None
        if isinstance(forward, Forward):
            # The last times have the shapes that they would have now, unless the mesh is split.
            if not self.refinements:
                forward = Forward.of(
                    self.start, final_survey(self.start, self.picks, self.settings)
                )
            solution = solve(forward, self.problem.unknowns.base)
        prior = build_prior(self.prior(stage, self.start, None), self.size)
        call_step_programs(self.problem, prior, unknowns)
        if solution is not None:
            along_rays(solution.rows, np.zeros(solution.time.shape))
            if solution.kept is not None:
                paths_to(np.zeros(RAYS_KEPT, np.int32), solution.kept.outlines)

    def prior(self, stage: Stage, model: LayeredModel, here: Linearisation | None) -> list[Field]:
        range_x = horizontal_range(model, self.picks)
        if model.baseline is None:
            fields = self.ground_fields(stage, model, here)
            fields += ratio_fields(self.start, self.ratio_groups, range_x)
        else:
            fields = change_fields(model, self.groups, self.ratio_groups[1:], range_x)
        return fields + self.statics_fields(0.3 * float(np.median(self.picks.error)))

    def ground_fields(
        self, stage: Stage, model: LayeredModel, here: Linearisation | None
    ) -> list[Field]:
        """Return the priors of the P velocities and of the depths."""
        flags = with_followers_fixed(self.start)
        own = flags.with_parameters(model.host_parameters) if model.ties else model
        return model_fields(own, self.groups, self.picks, self.settings, stage)

    def advance(
        self, stage: Stage, model: LayeredModel, mean: LayeredModel, here: Linearisation
    ) -> tuple[Parametrisation, LayeredModel, LayeredModel]:
        """Make the meshes follow interfaces that have moved, or split their triangles."""
        if stage.refine:
            counts = ray_counts(model, first_rows(here.jacobian.operator))
            marked = [count >= self.settings.mesh.rays_to_split for count in counts]
            for tie in model.ties:  # A kept gradient needs whole columns of nodes.
                marked[tie.layer - 1] &= tie.keeps != "gradient"
            split = partial(refine_model, marked=marked)
            model, mean = (remeshed(split, one) for one in (model, mean))
            refinements = self.refinements - 1
            finer = LayeredParametrisation(model, self.picks, self.settings, refinements, None)
            return finer, model, mean
        if self.layout is None or all(curve.fixed.all() for curve in model.interfaces):
            return self, model, mean
        model = remeshed(self.layout.apply, model)
        pairs = zip(mean.layers, model.layers, strict=True)
        layers = [resample(old, new.mesh) for old, new in pairs]
        mean = remeshed(lambda one: one.changed(layers=layers), mean)
        arguments = self.picks, self.settings, self.refinements, self.layout
        return LayeredParametrisation(model, *arguments), model, mean
