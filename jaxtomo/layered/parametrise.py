"""A layered model as unknowns for the driver, with a prior for each layer and interface."""

from itertools import pairwise
from typing import cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.inverse.field import Field
from jaxtomo.inverse.problem import Linearisation, Problem, Unknowns, unbounded
from jaxtomo.kernel import bucket, pad, replicate
from jaxtomo.layered.coverage import ray_counts
from jaxtomo.layered.fields import model_fields
from jaxtomo.layered.forward import Forward, model_state, parameter_columns, solve
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.order import Order
from jaxtomo.layered.refine import refine_model
from jaxtomo.layered.remesh import Layout, resample
from jaxtomo.layered.rows import Rows
from jaxtomo.layered.survey import plan
from jaxtomo.picks import Picks, distinct
from jaxtomo.settings import Settings, Stage
from jaxtomo.statics import Statics


class LayeredMethod(eqx.Module):
    forward: Forward
    order: Order | None

    def linearise(self, state: Float[Array, " column"]) -> tuple[Float[Array, " pick"], Rows]:
        solution = solve(self.forward, state)
        return solution.time, solution.rows

    def admissible(self, state: Float[Array, " column"]) -> Float[Array, " column"]:
        return state if self.order is None else self.order.restore(state)


class Parametrisation:
    """The unknowns are the free parameters, then the source and the receiver statics.

    All `picks` are used. `settings` must give the velocity bounds, and say whether there are
    statics. `refinements` is the number of stages still to split the meshes, and `layout` the rule
    that made them, if any.
    """

    def __init__(
        self,
        model: LayeredModel,
        picks: Picks,
        settings: Settings,
        refinements: int,
        layout: Layout | None,
    ) -> None:
        self.template, self.picks, self.settings = model, picks, settings
        self.refinements, self.layout = refinements, layout
        precision = 0.02 * np.median(picks.error / picks.time)
        survey = plan(
            model, picks, two_point=settings.two_point, precision=precision, refinements=refinements
        )
        forward = Forward.of(model, survey)
        self.frame = forward.frame
        parts = [*model.layers, *model.movable]
        self.free = ~np.concatenate([part.fixed for part in parts])
        ends = np.cumsum([0] + [np.sum(~part.fixed) for part in parts])
        self.groups = [np.arange(a, b) for a, b in pairwise(ends)]
        self.velocities = ends[len(model.layers)]

        with_statics = (picks.sources, picks.receivers) if settings.statics else ()
        self.sensors = [distinct(end) for end in with_statics]
        ends = ends[-1] + np.cumsum([0] + [len(positions) for positions, _ in self.sensors])
        self.delays = [np.arange(a, b) for a, b in pairwise(ends)]
        self.size = bucket(ends[-1] + 1, 2048)
        none, rows = self.size - 1, len(forward.survey.receivers)

        state = np.asarray(model_state(model, self.frame))
        columns = parameter_columns(model, self.frame)[self.free]
        slot = np.full(len(state), none, np.int32)
        slot[columns] = np.arange(len(columns))
        delays = np.full((len(self.delays), rows), none, np.int32)
        for end, (index, (_, sensor)) in enumerate(zip(self.delays, self.sensors, strict=True)):
            delays[end, : len(picks)] = index[sensor]
        self.bounds = [
            np.full(self.velocities, bound)
            for bound in (settings.min_velocity, settings.max_velocity)
        ]
        lower, upper = (pad(bound, self.size) for bound in self.bounds)
        unknowns = Unknowns(
            *replicate((state, slot, pad(columns, self.size, -1), lower, upper, delays))
        )
        method = LayeredMethod(forward, Order.of(model, self.frame))
        observed, error = (pad(column, rows, 1) for column in (picks.time, picks.error))
        used = pad(np.ones(len(picks), bool), rows)
        self.problem: Problem = replicate(Problem(method, unknowns, observed, error, used))

    def unknowns(self, model: LayeredModel) -> Float[np.ndarray, " unknown"]:
        values = model.host_parameters[self.free]
        values[self.velocities :] -= model.z_range[0]
        values[: self.velocities] = unbounded(values[: self.velocities], *self.bounds)
        delays = [
            np.zeros(len(positions)) if statics is None else statics.at(positions, model.tolerance)
            for statics, (positions, _) in zip(
                (model.source_statics, model.receiver_statics), self.sensors, strict=False
            )
        ]
        return pad(np.concatenate([values, *delays]), self.size)

    def model(self, unknowns: Float[np.ndarray, " unknown"]) -> LayeredModel:
        lower, upper = self.bounds
        values = np.array(unknowns[: self.free.sum()], float)
        values[: self.velocities] = lower + (upper - lower) / (
            1 + np.exp(-values[: self.velocities])
        )
        values[self.velocities :] += self.template.z_range[0]
        parameters = self.template.host_parameters
        parameters[self.free] = values
        statics = [
            Statics(s[0], unknowns[i]) for s, i in zip(self.sensors, self.delays, strict=True)
        ]
        source, receiver = statics or (None, None)
        return self.template.with_parameters(parameters).changed(
            source_statics=source, receiver_statics=receiver
        )

    def fields(self, stage: Stage, model: LayeredModel) -> list[Field]:
        fields = model_fields(model, self.groups, self.picks, self.settings, stage)
        error = float(np.median(self.picks.error))
        for name, index in zip(("source statics", "receiver statics"), self.delays, strict=False):
            fields.append(
                Field(name, index, np.zeros((len(index), 0)), 0.3 * error, chosen=(True,))
            )
        return fields

    def advance(
        self, stage: Stage, model: LayeredModel, mean: LayeredModel, here: Linearisation
    ) -> tuple["Parametrisation", LayeredModel, LayeredModel]:
        """Make the meshes follow interfaces that have moved, or split their triangles."""
        if stage.refine:
            rows = cast(Rows, here.jacobian.operator)
            counts = ray_counts(model, rows, np.asarray(self.problem.used))
            marked = [count >= self.settings.mesh.rays_to_split for count in counts]
            model, mean = (refine_model(one, marked) for one in (model, mean))
            refinements = self.refinements - 1
            return Parametrisation(model, self.picks, self.settings, refinements, None), model, mean
        if self.layout is None or all(curve.fixed.all() for curve in model.interfaces):
            return self, model, mean
        model = self.layout.apply(model)
        mean = mean.changed(
            layers=[
                resample(old, new.mesh) for old, new in zip(mean.layers, model.layers, strict=True)
            ]
        )
        return (
            Parametrisation(model, self.picks, self.settings, self.refinements, self.layout),
            model,
            mean,
        )
