"""The change of velocity between two surveys in the same wells."""

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.figures.scene import Scene
from jaxtomo.crosswell.figures.sections import sections_figure
from jaxtomo.crosswell.figures.slices import slices_figure
from jaxtomo.crosswell.files.netcdf import difference_variables
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.io.models.variables import table
from jaxtomo.protocol.figures import Difference

_OTHER_LAYERS = (
    "the two models have different layers, which shows as stripes. Invert the later survey with "
    "the earlier model as --start."
)


def difference(before: CrosswellModel, after: CrosswellModel, picks: Picks) -> Difference:
    """Compare two models between the wells in which the sensors of `picks` lie."""
    if before.planar != after.planar:
        raise InputError("One of the models is 2-D and the other 3-D.")
    scene = Scene.around(picks, before)
    change, points = scene.change(after), np.concatenate(list(scene.panels.values()), axis=1)
    values = change.at(*points)
    if np.isnan(values).all():
        raise InputError("The models share no ground between the wells of the picks.")
    figures = {"difference": sections_figure(scene, change)}
    if not before.planar:
        figures["difference_slices"] = slices_figure(scene, change)
    peak = np.nanargmax(np.abs(values))
    place = points.reshape(3, -1)[:: 2 if before.planar else 1, peak]
    summary = (
        f"Between the wells, velocity changes by {np.sqrt(np.nanmean(values**2)):.2f} % rms, "
        f"and most at ({', '.join(f'{a:.2f}' for a in place)}): {values.flat[peak]:+.1f} %."
    )
    warnings = [] if before.surfaces == after.surfaces else [_OTHER_LAYERS]
    return Difference(table(difference_variables(before, after)), figures, summary, warnings)
