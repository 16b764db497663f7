"""Static corrections that move sources and receivers to a datum."""

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.grid.forward.survey import sensors
from jaxtomo.grid.model import GridModel
from jaxtomo.grid.surface import interpolate
from jaxtomo.inverse.statics import delays


def datum_statics(
    model: GridModel,
    picks: Picks,
    datum: float,
    replacement_velocity: float | None = None,
    weathering_base: float | None = None,
) -> Float[np.ndarray, "2 pick"]:
    """Compute the static corrections that move each source and receiver to a flat datum.

    A correction is minus the vertical time from the sensor down to the datum, and minus any delay
    that the inversion found for that sensor.

    Args:
        model: The velocities, and the delays of the sensors if it has any.
        picks: The sources and receivers.
        datum: The z of the datum. z is depth, so an elevation of 100 is -100.
        replacement_velocity: The velocity that fills the air between the ground and a higher datum.
        weathering_base: The z of the base of the weathering. If it is given, the path runs down to
            it through the model, and from there to the datum at the replacement velocity.

    Returns:
        The seconds to add to each trace, in one row for the sources and one for the receivers.

    Raises:
        InputError: If the path leaves the grid, or needs a replacement velocity and has none.

    Examples:
        >>> model = jt.grid.GridModel(jt.grid.Grid([0, 100], None, [0, 40]), 1000)
        >>> picks = jt.Picks([0, 5], [100, 0])
        >>> jt.grid.datum_statics(model, picks, datum=20).round(3).tolist()
        [[-0.015], [-0.02]]
    """
    grid, found = model.grid, []
    if replacement_velocity is not None and not replacement_velocity > 0:
        raise InputError(f"`replacement_velocity` must be positive, not {replacement_velocity}.")
    for end in sensors(grid, picks):
        points, index = distinct(end)
        x, y, z = points.T
        levels = grid.surface(x, y)[:, None] + grid.z
        base = np.maximum(datum if weathering_base is None else weathering_base, levels[:, 0])
        if not np.all(base <= levels[:, -1] + grid.tolerance):
            raise InputError(
                f"Statics need the velocities down to z = {base.max():.6g}, but the grid ends at "
                f"{levels[:, -1].min():.6g}. z is depth, so an elevation of 100 is z = -100. Raise "
                "the datum or the `weathering_base`, or make the grid deeper."
            )
        if replacement_velocity is None and np.any(np.abs(base - datum) > grid.tolerance):
            raise InputError(
                f"The datum, z = {datum:.6g}, lies above the ground or the weathering base. Give a "
                "`replacement_velocity`, or lower the datum."
            )
        # Slowness is linear between levels, so the trapezoidal rule on them is exact.
        depths = np.clip(levels, np.minimum(z, base)[:, None], np.maximum(z, base)[:, None])
        nodes = depths - levels[:, :1] + grid.z[0], y[:, None], x[:, None]
        slowness = interpolate(1 / np.asarray(model.velocity), (grid.z, grid.y, grid.x), nodes)
        down = np.sign(base - z) * np.trapezoid(slowness, depths)
        found.append(((base - datum) / (replacement_velocity or np.inf) - down)[index])
    return np.array(found) - delays(model, (picks.sources, picks.receivers))
