"""The map between the solver's unknowns and the regular grid of velocity.nc, for any method."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.appraisal.refit import Unknowns, inversion_of
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table, Values
from jaxtomo.io.models.velocity_grid import on_points, sampled_points
from jaxtomo.methods import method_named, sample_grid
from jaxtomo.protocol.method import Pattern

Points = Float[np.ndarray, "point axis"]

_STEP = 1e-4
"""The step of a finite difference, as a fraction of the change that is differentiated."""

_FITTED_POINTS = 20_000
"""The most grid points at which parameters are fitted to a pattern."""


class OnGrid:
    """A result on the grid of velocity.nc, linearised about its model.

    Attributes:
        axes: The coordinates of the grid along `(x, [y], z)`. Its arrays have the reverse order.
        cell: The spacing of the grid along the same axes.
        fitted: The solver's unknowns at the result's model.
        slot: The index among the unknowns of each model parameter.
        free: Whether the inversion may change each model parameter.
        nodes: The positions of the velocity parameters, or None if those are not values at points.
        at_node: Whether each model parameter is the value at one of `nodes`.
    """

    def __init__(self, result: BaseResult, grid: Table | None = None) -> None:
        self.result, self.model, self.inversion = result, result.model, inversion_of(result)
        self.grid = grid or sample_grid(result.model, result.coverage)
        self.velocity, self.dims = self.grid["velocity"].data, self.grid["velocity"].dims
        self.axes = [self.grid[axis].data for axis in self.dims[::-1]]
        self.cell = np.array([np.ptp(axis[:2]) for axis in self.axes])
        self.parameters = result.model.host_parameters
        self.fitted = np.asarray(self.inversion.fitted, float)
        self._transform: Any = jax.device_get(self.inversion.problem.unknowns)
        self.slot = self._transform.slot[np.asarray(self.inversion.columns)]
        self.free = self.slot < len(self.fitted) - 1
        self._slope = self.free * self._transform.values(self.fitted)[1][self.slot]
        self._method = method_named(self.model.method)
        self.nodes = self._method.velocity_nodes(self.model)
        self.at_node = np.arange(len(self.free)) < (0 if self.nodes is None else len(self.nodes))

    def change(
        self, offset: Float[np.ndarray, "... unknown"]
    ) -> Float[np.ndarray, "... parameter"]:
        """Return the first-order change of the parameters for an `offset` of the unknowns."""
        return self._slope * offset[..., self.slot]

    def deviation(self, variance: Float[np.ndarray, " unknown"]) -> Float[np.ndarray, " parameter"]:
        """Convert the variances of the unknowns to standard deviations of the parameters.

        Close to a bound, a velocity hardly changes with its unknown. It is then no more certain,
        but is held there against the picks, so its unknown counts as its logarithm again.
        """
        bounded = self.free & (self._transform.upper[self.slot] > 0)
        value = self._transform.values(self.fitted)[0][self.slot]
        slope = np.where(bounded, np.maximum(self._slope, value - self._slope), self._slope)
        return np.abs(slope) * np.sqrt(variance)[self.slot]

    def derivative(self, change: Float[np.ndarray, " parameter"]) -> dict[str, np.ndarray]:
        """Return the first-order change of the gridded velocity and depths for `change`."""
        moved = self.fields(self.model.with_parameters(self.parameters + _STEP * change))
        found = {name: (data - self.grid[name].data) / _STEP for name, data in moved.items()}
        # Velocity jumps at a point that an interface has moved across, so it has no derivative.
        found["velocity"][~(np.abs(found["velocity"]) < 20 * self.velocity)] = np.nan
        return found

    @staticmethod
    def fields(model: Any) -> dict[str, np.ndarray]:
        """Sample the velocity of `model` on the grid, any anisotropy, and the movable depths."""
        return {
            name: data
            for name, (_, data, _) in sample_grid(model).items()
            if name in ("velocity", "anisotropy")
            or (name.endswith("_depth") and name != "surface_depth")
        }

    def interpolated(self, values: Float[np.ndarray, " parameter"]) -> dict[str, np.ndarray]:
        """Interpolate small positive `values` of the parameters to the grid, in its units."""
        found = self.derivative(values * self.at_node)
        if np.any(values * ~self.at_node):
            found = self.derivative(values * ~self.at_node) | {"velocity": found["velocity"]}
        return {name: np.abs(data) for name, data in found.items()}

    def deviations(self, changes: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        """Return the root mean square of the `derivative` over all `changes`."""
        sums: dict[str, Any] = {}
        for change in changes:
            for name, data in self.derivative(change).items():
                known = np.isfinite(data)
                sums[name] = sums.get(name, 0) + np.array([np.where(known, data, 0) ** 2, known])
        return {name: np.sqrt(a / np.where(n > 0, n, np.nan)) for name, (a, n) in sums.items()}

    def as_table(self, found: dict[str, np.ndarray], name: str, text: str) -> Table:
        """Make netCDF variables of `found`. Each key replaces the `{}` in `name` and `text`."""
        return {
            name.format(key): Values(self.grid[key].dims, data, text.format(key.replace("_", " ")))
            for key, data in found.items()
        }

    @cached_property
    def points(self) -> Float[np.ndarray, "... axis"]:
        """The coordinates `(x, [y], z)` of every grid point."""
        return np.stack([on_points(self.grid, axis) for axis in self.dims[::-1]], axis=-1)

    @cached_property
    def sampled(self) -> Bool[np.ndarray, "..."]:
        """Whether rays pass each grid point."""
        return sampled_points(self.grid)

    def below_surface(self, points: Points) -> Points:
        """Return `points` with their depth below the surface in place of z."""
        if "surface_depth" not in self.grid:
            return points
        index = tuple(
            np.minimum(np.searchsorted(axis, values), axis.size - 1)
            for axis, values in zip(self.axes, points.T, strict=True)
        )
        top = np.nan_to_num(on_points(self.grid, "surface_depth")[index[::-1]])
        return np.c_[points[:, :-1], points[:, -1] - top]

    def perturbed(self, unknowns: Unknowns, pattern: Pattern) -> Unknowns:
        """Return `unknowns` with the free velocities scaled by about 1 + `pattern`."""
        change = np.zeros(len(self.parameters))
        if self.nodes is not None:
            change[self.at_node] = self.parameters[self.at_node] * self._sign * pattern(self.nodes)
        elif (own := self._method.velocity_change(self.model, pattern)) is not None:
            change[: len(own)] = own
        else:
            points, members, fit = self._projection
            change[members] = fit @ pattern(points)
        values = np.array(self._transform.values(unknowns)[0])
        values[self.slot[self.free]] += change[self.free]
        # Convert only what changed, since a round trip would move a velocity close to a bound.
        result, moved = np.array(unknowns), self.slot[self.free & (change != 0)]
        result[moved] = self._transform.vector(values)[moved]
        return result

    @cached_property
    def _sign(self) -> float:
        """The sign of the nodes' effect on velocity: 1 for velocities, and -1 for slownesses."""
        growth = self.parameters * self.at_node
        return float(np.sign(np.nanmedian(self.derivative(growth)["velocity"])))

    @cached_property
    def _projection(self) -> tuple[Points, list[int], Float[np.ndarray, "member point"]]:
        """The least-squares fit of the velocity parameters to a pattern.

        It consists of some grid points, the indices of those parameters, and the matrix that turns
        the pattern's values at the points into changes of the parameters.
        """
        inside = np.flatnonzero(np.isfinite(self.velocity))
        inside = np.random.default_rng(0).permutation(inside)[:_FITTED_POINTS]
        scale = np.asarray(self.inversion.objective.prior.scale)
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
