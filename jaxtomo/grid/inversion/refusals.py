"""Settings that the grid method would have to ignore, and therefore refuses."""

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import MeshSettings, PriorSettings
from jaxtomo.grid.model import GridModel
from jaxtomo.grid.settings import SettingsWithGrid


def check_settings(
    settings: SettingsWithGrid, start: GridModel | None, reflected: np.ndarray
) -> None:
    """Raise if a setting cannot be honoured. `reflected` marks the reflections among the picks."""
    own, mesh, prior, stages = settings.grid, settings.mesh, settings.prior, settings.stages or ()
    ranges = [one.range_x or one.range_z for one in (prior, *stages)] + [own.reflector_range]
    shaped = any(ranges) or prior.shape or any(stage.broad for stage in stages)
    described = settings.start_velocity or mesh.surface
    of_depth = own.reflector_deviation or own.reflector_range or own.reflector_spacing
    refusals = {
        "The grid method has no [[layers]]. Under [grid], `reflector` is the starting depth and "
        "`solve_for` holds the velocities or the reflector.": settings.layers,
        "The grid method has no triangles. Leave out `shape` and `rays_to_split` under [mesh].": (
            (mesh.shape, mesh.rays_to_split) != (MeshSettings.shape, MeshSettings.rays_to_split)
        ),
        "The grid method does not `refine` in a stage. Set `spacing` under [mesh].": any(
            stage.refine for stage in stages
        ),
        'The grid method has no "tikhonov" prior. For second differences, set regularisation = '
        '"normalised" under [grid].': prior.shape == "tikhonov",
        "The normalised system has no covariance: leave out `shape`, `nugget`, `broad` and the "
        "ranges, and set `smoothing` under [grid].": own.regularisation == "normalised"
        and (shaped or prior.nugget != PriorSettings.nugget),
        "`velocity_deviation` and `deviation` say the same, as a velocity and as a share. Leave "
        "out one.": own.velocity_deviation and any(one.deviation for one in (prior, *stages)),
        "The settings describe a starting model (`start_velocity` or `surface`), and one is given "
        "as well. Leave out one of the two.": start is not None and described,
        "`reflector` under [grid] is a starting depth, but the starting model has a reflector. "
        "Leave out one of the two.": start and start.reflector and own.reflector is not None,
        "The settings ask to solve for the reflector, but no usable pick is a reflection. Give "
        "reflections the phase `1.2`.": (own.solve_for == "reflector" or of_depth)
        and not reflected.any(),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)
