"""The change of velocity between two results."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.api.models import read_model
from jaxtomo.api.picks import read_picks
from jaxtomo.appraisal.change import Gridded, change_between, describe_change, own_change
from jaxtomo.core.errors import InputError
from jaxtomo.core.units import unit_for
from jaxtomo.drawing.change import change_figure
from jaxtomo.drawing.frame import save_figure
from jaxtomo.io.files import FilePath
from jaxtomo.io.inputs import noting_inputs
from jaxtomo.io.models import conventions
from jaxtomo.io.models.netcdf import length_unit_in
from jaxtomo.io.models.variables import Table, read_table, write_table
from jaxtomo.methods import figures_of, sample_grid
from jaxtomo.protocol.figures import Difference

CHANGE, _TITLE = "difference.nc", "jaxtomo velocity difference"


def write_difference(before: Path, after: Path, picks: Path, folder: Path) -> Difference:
    """Compare two model files, and write the grid and the figures.

    A method that draws the change itself does so where `picks` sample the ground.
    """
    first, second = read_model(before), read_model(after)
    if first.method != second.method:
        raise InputError(
            f"{before} is a {first.method} model and {after} a {second.method} model, which "
            "differ by their methods too. Invert both surveys with the same --method."
        )
    stated = length_unit_in(before), length_unit_in(after)
    # A survey that states no unit is taken to be in that of the other.
    earlier = _gridded(before, first, stated[0] or stated[1])
    later = _gridded(after, second, stated[1] or stated[0])
    if (compare := getattr(figures_of(first.method), "difference", None)) is None:
        grid = (
            own_change(later.grid) if _follows(later, earlier) else change_between(earlier, later)
        )
        figures = {"difference": change_figure(grid, earlier.unit)}
        found = Difference(grid, figures, describe_change(grid), [])
    else:
        if not picks.exists():
            raise InputError(f"{picks} does not exist, so the sensors are unknown. Give --picks.")
        if earlier.unit != later.unit:
            raise InputError(
                f"{before} is in {earlier.unit}, and {after} in {later.unit}. Use one for both."
            )
        found = compare(first, second, read_picks(picks, time_unit="s"))
        axes = {dim: found.grid[dim].data for dim in found.grid["difference"].dims}
        found = found._replace(grid=change_between(earlier, later, axes) | found.grid)
    found.warnings.extend(
        f"{path} has no velocity.nc with an uncertainty beside it, so that of the change is "
        "unknown. Give the folder that `jaxtomo invert` wrote."
        for path, one in ((before, earlier), (after, later))
        if "velocity_std" not in one.grid
    )
    write_change(folder, found.grid, earlier.unit, stated=any(stated))
    for name, figure in found.figures.items():
        save_figure(folder / f"{name}.png", figure)
    return found


def write_change(folder: FilePath, change: Table, unit: str, *, stated: bool) -> None:
    about = conventions.about(_TITLE, unit, stated=stated)
    write_table(Path(folder, CHANGE), change, about, conventions.attributes(change, unit))


def has_change(folder: Path) -> bool:
    """Say whether `folder` has a difference.nc that jaxtomo wrote."""
    with suppress(Exception), noting_inputs():  # h5py raises many kinds of error.
        return read_table(folder / CHANGE)[1]["title"] == _TITLE
    return False


def _follows(later: Gridded, earlier: Gridded) -> bool:
    """Say whether `later` was found with `earlier` as its baseline."""
    if "relative_difference" not in later.grid:
        return False
    ours, theirs = own_change(later.grid)["velocity"].data, earlier.grid["velocity"].data
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-4, equal_nan=True)


def _gridded(path: Path, model: Any, stated: str) -> Gridded:
    """Sample a model, with the uncertainty from the velocity.nc beside it if that is its own."""
    grid, saved = sample_grid(model), {}
    with suppress(Exception):  # h5py raises many kinds of error for a missing or damaged file.
        saved = read_table(path.with_name("velocity.nc"))[0]
    own = grid["velocity"].data
    if "velocity" in saved and saved["velocity"].data.shape == own.shape:
        same = np.isclose(saved["velocity"].data, own, rtol=1e-4, equal_nan=True)
        grid = saved if same.mean() > 0.99 else grid
    return Gridded(grid, unit_for(own, stated))
