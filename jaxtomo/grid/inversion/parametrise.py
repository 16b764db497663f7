"""A grid model as unknowns for the driver, with a prior or the paper's penalty."""

from dataclasses import replace
from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Stage
from jaxtomo.grid.forward.converge import converge
from jaxtomo.grid.forward.fresnel import Fresnel
from jaxtomo.grid.forward.medium import State
from jaxtomo.grid.forward.rows import Rows
from jaxtomo.grid.forward.solve import solve, state_offset
from jaxtomo.grid.forward.survey import Survey, exact, plan, reflections, sensors
from jaxtomo.grid.inversion.normalised import Normalised
from jaxtomo.grid.model import GridModel, reflector_limits
from jaxtomo.grid.settings import PAPER_WEIGHTS, SettingsWithGrid
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.problem import Linearisation

_OVERBURDEN = 0.01
"""The fraction of the grid's height that must stay above the reflector."""


class GridProblem(eqx.Module):
    survey: Survey
    fresnel: Fresnel | None
    limits: Float[Array | np.ndarray, "2 depth"]
    """The least and the greatest depth of each node of the reflector."""
    converges: bool = eqx.field(static=True, default=False)

    def linearise(self, state: State) -> tuple[Float[Array, " pick"], Rows]:
        solution = solve(self.survey, state)
        solution = converge(self.survey, solution) if self.converges else solution
        return solution.time, self.fresnel.widened(solution) if self.fresnel else solution.rows

    def converged(self) -> "GridProblem":
        return replace(self, survey=exact(self.survey), fresnel=None, converges=True)

    def admissible(self, state: State) -> State:
        velocity, depth = jnp.split(state, [self.survey.medium.slowness.size])
        return jnp.concatenate([velocity, jnp.clip(depth, self.limits[0], self.limits[1])])


class GridParametrisation(Parametrisation):
    """The unknowns of a grid model.

    `settings` must give the velocity bounds, and say whether there are statics.
    """

    def __init__(self, model: GridModel, picks: Picks, settings: SettingsWithGrid) -> None:
        self.picks, self.settings = picks, settings
        own, reflected, offset = settings.grid, reflections(picks), state_offset(model)
        grid = model.grid
        below = [end[:, 2] - grid.surface(*end.T[:2]) - grid.z[0] for end in sensors(grid, picks)]
        self.crosshole = bool(np.median(np.min(below, axis=0)) > 2 * grid.spacing)
        self.of_velocity = own.solve_for != "reflector"
        self.of_reflector = own.solve_for != "velocity" and bool(reflected.any())
        is_velocity = np.arange(len(offset)) < model.velocity.size
        free = np.where(is_velocity, self.of_velocity, self.of_reflector)
        bounds = (is_velocity * (v or 0) for v in (settings.min_velocity, settings.max_velocity))

        survey, limits = plan(model, picks, rough=True), np.zeros((2, 0))
        if model.reflector is not None:
            limits = reflector_limits(model.grid, model.reflector).reshape(2, -1) - offset[-1]
            limits[0] += _OVERBURDEN * np.ptp(model.grid.z)
        fresnel = Fresnel.of(model, picks, survey, own.frequency) if own.frequency else None
        error = picks.error / np.where(reflected, own.reflection_weight, 1)
        ends = (picks.sources, picks.receivers) if settings.statics else ()
        super().__init__(
            model,
            GridProblem(survey, fresnel, limits),
            Parameters(model.host_parameters - offset, np.arange(len(offset)), free, *bounds),
            Observations(picks.time, error, len(survey.order), ends),
        )

    def prior(self, stage: Stage, model: GridModel, here: Linearisation) -> list[Field] | Penalty:
        statics = self.statics_fields(0.3 * float(np.median(self.picks.error)))
        if self.settings.grid.regularisation == "normalised":
            return self._normalised(stage, model, np.asarray(here.jacobian.chain), statics)
        grid, prior, own, fields = model.grid, self.settings.prior, self.settings.grid, []
        width, height = max(np.ptp(grid.x), np.ptp(grid.y)), np.ptp(grid.z)
        reach = min(width, 2 * max(self.picks.distance.max(), height)) / 3

        def add(name: str, shape: str, deviation: tuple, *axes: tuple) -> None:
            """Append a field to the prior.

            `deviation` is (setting, guess), and each axis is (nodes, range setting, range guess).
            """
            nodes = np.stack(np.meshgrid(*(axis[0] for axis in axes), indexing="ij"), axis=-1)
            kept = [number for number, axis in enumerate(axes) if len(axis[0]) > 1][::-1]
            pairs = [deviation, *(axes[number][1:] for number in kept)]
            if stage.broad:
                pairs[1:] = [(given or 3 * guess, guess) for given, guess in pairs[1:]]
            size, *ranges = (float(given or guess) for given, guess in pairs)
            points = nodes.reshape(-1, len(axes))[:, kept]
            index = sum(len(field.index) for field in fields) + np.arange(len(points))
            chosen = tuple(given is None for given, _ in pairs)
            shape = prior.shape or shape
            fields.append(Field(name, index, points, size, (*ranges,), shape, prior.nugget, chosen))

        if self.of_velocity:
            # Correlation is counted in levels, so that it is short where they are thin.
            range_x, range_z = stage.range_x or prior.range_x, stage.range_z or prior.range_z
            if self.crosshole:
                # If the picks chose the ranges, a slight trend with angle would become vertical
                # bands.
                range_z = range_z or height / 4
                range_x = range_x or 10 * max(range_z, width)
            down = np.linspace(0, height, len(grid.z)), range_z, height / 3
            across = [(axis, range_x, reach) for axis in (grid.y, grid.x)]
            add("velocity", "exponential", (stage.deviation or prior.deviation, 0.3), down, *across)
        if self.of_reflector and (reflector := model.reflector):
            across = [(axis, own.reflector_range, reach) for axis in (reflector.y, reflector.x)]
            add("reflector", "matern", (own.reflector_deviation, self._depth_error()), *across)
        return fields + statics

    def _depth_error(self) -> float:
        """Return a tenth of the starting reflector's mean depth below the ground."""
        grid, reflector = self.start.grid, self.start.reflector
        below = np.mean(reflector.depth - reflector_limits(grid, reflector)[0])
        return 0.1 * max(float(below), 0.1 * np.ptp(grid.z))

    def _normalised(
        self, stage: Stage, model: GridModel, chain: np.ndarray, statics: list[Field]
    ) -> Normalised:
        own, scales, factors, shapes = self.settings.grid, [], [], []
        weights = [getattr(own, name) for name in PAPER_WEIGHTS]
        if self.of_velocity:
            velocity = np.asarray(model.velocity).ravel()
            share = stage.deviation or self.settings.prior.deviation or 0.1
            scales.append((own.velocity_deviation or share * velocity) / chain[: len(velocity)])
            factors.append(weights[:2])
            shapes.append(model.grid.shape)
        if self.of_reflector and (reflector := model.reflector):
            deviation = own.reflector_deviation or self._depth_error()
            scales.append(np.full(reflector.depth.size, deviation))
            factors.append(weights[2:])
            shapes.append(reflector.depth.shape)
        scale = np.concatenate(scales + [np.full(len(f.index), 3 * f.deviation) for f in statics])
        scale = np.pad(scale, (0, self.size - len(scale)))
        return cast(Any, Normalised)(scale, np.array(factors, float), tuple(shapes))
