"""Between the driver's unknowns and the regular grid of velocity.nc, for a model of any kind."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.appraisal.refit import Unknowns, inversion_of
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Values
from jaxtomo.io.models.velocity_grid import on_points, sampled_points
from jaxtomo.methods import method_named, sample_grid
from jaxtomo.protocol.method import Pattern

Points = Float[np.ndarray, "point axis"]

_STEP = 1e-4
"""A derivative is the difference over this share of a change."""

_FITTED_POINTS = 20_000


class OnGrid:
    """A result's parameters and its grid, linearised about its model."""

    def __init__(self, result: BaseResult, grid: Table | None = None) -> None:
        self.result, self.model, self.inversion = result, result.model, inversion_of(result)
        self.grid = grid or sample_grid(result.model, result.coverage)
        self.velocity, self.dims = self.grid["velocity"].data, self.grid["velocity"].dims
        self.parameters = result.model.host_parameters
        self.fitted = np.asarray(self.inversion.fitted, float)
        self._chart: Any = jax.device_get(self.inversion.problem.unknowns)
        self.slot = self._chart.slot[np.asarray(self.inversion.columns)]
        self.free = self.slot < len(self.fitted) - 1
        self._slope = self.free * self._chart.values(self.fitted)[1][self.slot]
        self._method = method_named(self.model.method)
        self.nodes = self._method.velocity_nodes(self.model)

    def change(
        self, offset: Float[np.ndarray, "... unknown"]
    ) -> Float[np.ndarray, "... parameter"]:
        """Of the parameters, to first order."""
        return self._slope * offset[..., self.slot]

    def derivative(self, change: Float[np.ndarray, " parameter"]) -> dict[str, np.ndarray]:
        """What `change` does to the velocity and to the depths, to first order."""
        moved = sample_grid(self.model.with_parameters(self.parameters + _STEP * change))
        found = {
            name: (data - self.grid[name].data) / _STEP
            for name, data in self.physical(moved).items()
        }
        # A point that an interface has passed has no derivative.
        found["velocity"][~(np.abs(found["velocity"]) < 20 * self.velocity)] = np.nan
        return found

    @staticmethod
    def physical(grid: Table) -> dict[str, np.ndarray]:
        """The velocity, and the depths that an inversion may change."""
        return {
            name: data
            for name, (_, data, _) in grid.items()
            if name == "velocity" or (name.endswith("_depth") and name != "surface_depth")
        }

    def interpolated(self, values: Float[np.ndarray, " parameter"]) -> dict[str, np.ndarray]:
        """Small positive `values` of the nodes' parameters, in the units of the grid."""
        assert self.nodes is not None
        of_velocity = np.arange(len(values)) < len(self.nodes)
        found = self.derivative(values * of_velocity)
        if np.any(values * ~of_velocity):
            found = self.derivative(values * ~of_velocity) | {"velocity": found["velocity"]}
        return {name: np.abs(data) for name, data in found.items()}

    def deviations(self, changes: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        """The root mean square of the `derivative` of each of `changes`."""
        sums: dict[str, Any] = {}
        for change in changes:
            for name, data in self.derivative(change).items():
                known = np.isfinite(data)
                sums[name] = sums.get(name, 0) + np.array([np.where(known, data, 0) ** 2, known])
        return {name: np.sqrt(a / np.where(n > 0, n, np.nan)) for name, (a, n) in sums.items()}

    def described(self, found: dict[str, np.ndarray], name: str, text: str) -> Table:
        """`found` as variables; `{}` in their `name` and `text` stands for what each is of."""
        return {
            name.format(key): Values(self.grid[key].dims, data, text.format(key.replace("_", " ")))
            for key, data in found.items()
        }

    @cached_property
    def points(self) -> Float[np.ndarray, "... axis"]:
        """`(x, [y], z)` of the grid."""
        return np.stack([on_points(self.grid, axis) for axis in self.dims[::-1]], axis=-1)

    @cached_property
    def sampled(self) -> Bool[np.ndarray, "..."]:
        """The points of the grid that rays pass."""
        return sampled_points(self.grid)

    def hung(self, points: Points) -> Points:
        """`points` with their depth below the surface in place of z."""
        if "surface_depth" not in self.grid:
            return points
        index = tuple(
            np.minimum(np.searchsorted(self.grid[axis].data, values), self.grid[axis].data.size - 1)
            for axis, values in zip(self.dims, points.T[::-1], strict=True)
        )
        top = np.nan_to_num(on_points(self.grid, "surface_depth")[index])
        return np.c_[points[:, :-1], points[:, -1] - top]

    def perturbed(self, unknowns: Unknowns, pattern: Pattern) -> Unknowns:
        """`unknowns`, with the free velocities changed by the share `pattern`, or nearly so."""
        change = np.zeros(len(self.parameters))
        if self.nodes is not None:
            count = len(self.nodes)
            change[:count] = self.parameters[:count] * self._sense * pattern(self.nodes)
        elif (own := self._method.velocity_change(self.model, pattern)) is not None:
            change = own
        else:
            points, members, fit = self._projection
            change[members] = fit @ pattern(points)
        values = np.array(self._chart.values(unknowns)[0])
        values[self.slot[self.free]] += change[self.free]
        # Only those: the way there and back would move a velocity that is close to a bound.
        result, moved = np.array(unknowns), self.slot[self.free & (change != 0)]
        result[moved] = self._chart.vector(values)[moved]
        return result

    @cached_property
    def _sense(self) -> float:
        """1 if the nodes hold velocities, and -1 if slownesses."""
        assert self.nodes is not None
        growth = self.parameters * (np.arange(len(self.parameters)) < len(self.nodes))
        return float(np.sign(np.nanmedian(self.derivative(growth)["velocity"])))

    @cached_property
    def _projection(self) -> tuple[Points, list[int], Float[np.ndarray, "member point"]]:
        """Some points, the parameters of velocity, and their least squares for a pattern there."""
        inside = np.flatnonzero(np.isfinite(self.velocity))
        inside = np.random.default_rng(0).permutation(inside)[:_FITTED_POINTS]
        prior = self.inversion.objective.prior
        scale = np.asarray(prior.scale if isinstance(prior, Penalty) else prior.inverse_variance)
        scale = scale if isinstance(prior, Penalty) else np.where(scale > 0, scale, np.inf) ** -0.5
        steps, members, columns = self.change(scale.astype(float)), [], []
        for index in np.flatnonzero(steps[: self._method.velocity_count(self.model)]):
            found = self.derivative(steps * (np.arange(len(steps)) == index))
            column = np.nan_to_num(found.pop("velocity") / self.velocity).ravel()[inside]
            if column.any() and not any(np.nan_to_num(depth).any() for depth in found.values()):
                members.append(index)
                columns.append(column)
        basis = np.array(columns).reshape(len(members), len(inside))
        size = np.linalg.norm(basis, axis=1)
        basis /= size[:, None]
        # The ridge keeps a basis that reaches beyond its layer from growing without bound there.
        fit = np.linalg.solve(basis @ basis.T + 1e-4 * np.eye(len(basis)), basis)
        points = self.points.reshape(self.velocity.size, -1)[inside]
        return points, members, (steps[members] / size)[:, None] * fit
