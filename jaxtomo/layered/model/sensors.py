"""The check that the sensors of a survey lie in a model."""

import logging

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.layered.model.known import with_guessed_depths
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import in_section

_log = logging.getLogger("jaxtomo")

_MAX_LOWERING = 0.005
"""A sensor is lowered onto the surface by at most this fraction of the model's height."""
_MOST_NAMED = 10


def outside(model: LayeredModel, picks: Picks) -> Bool[np.ndarray, " pick"]:
    """Mark the picks that have a sensor outside the model, and name those sensors in a warning.

    Raises:
        InputError: If that leaves no pick.
    """
    model = with_guessed_depths(model)
    section, lost, named = in_section(picks, model.profile), np.zeros(len(picks), bool), []
    for kind, end in (("source", section.sources), ("receiver", section.receivers)):
        points, index = distinct(end)
        height = model.surface(points[:, 0]) - points[:, 1]
        lowering = height * ((height > 0) & (height <= _MAX_LOWERING * np.ptp(model.z_range)))
        beyond = model.layer_at(np.c_[points[:, 0], points[:, 1] + lowering]) == 0
        named += [f"the {kind} at x = {x:.10g}, z = {z + 0:.10g}" for x, z in points[beyond]]
        lost |= beyond[index]
    if lost.all():
        place_sensors(model, picks)  # It raises, and says where the model is.
    if lost.any():
        more = f", and {len(named) - _MOST_NAMED:,} more" if len(named) > _MOST_NAMED else ""
        (left, right), (top, base) = model.x_range, model.z_range
        _log.warning(
            f"{lost.sum():,} of {len(picks):,} picks are set aside, since these lie outside the "
            f"model: {'; '.join(named[:_MOST_NAMED])}{more}. The model spans x = {left:.10g} to "
            f"{right:.10g} and z = {top + 0:.10g} to {base:.10g}, with z as depth, positive down."
        )
    return lost


def place_sensors(model: LayeredModel, picks: Picks) -> Picks:
    """Return `picks` in the model's section.

    Sensors just above the surface are lowered onto it, with a warning.

    Raises:
        InputError: If a sensor is farther outside the model.
    """
    model, picks = with_guessed_depths(model), in_section(picks, model.profile)
    ends = {}
    for kind, end in (("source", picks.sources), ("receiver", picks.receivers)):
        points, index = distinct(end)
        height = model.surface(points[:, 0]) - points[:, 1]
        lowered = (height > model.tolerance) & (height <= _MAX_LOWERING * np.ptp(model.z_range))
        if lowered.any():
            x, z = points[np.argmax(height * lowered)]
            _log.warning(
                f"{lowered.sum()} of {len(points)} {kind}s lie just above the model's surface, and "
                f"were lowered onto it: at most by {height[lowered].max():.3g}, for the one at "
                f"x = {x:.10g}, z = {z:.10g}."
            )
            points[lowered, 1] += height[lowered]
            ends[f"{kind}s"] = points[index]
        _check_inside(model, points, kind)
    return picks.changed(**ends) if ends else picks


def _check_inside(model: LayeredModel, points: Float[np.ndarray, "sensor 2"], kind: str) -> None:
    outside = points[model.layer_at(points) == 0]
    if len(outside):
        x, z = outside[0]
        depths, (left, right) = model.interface_depths(x), model.x_range
        raise InputError(
            f"The {kind} at x = {x:.10g}, z = {z:.10g} lies outside the model, which spans x = "
            f"{left:.10g} to {right:.10g} and there z = {depths[0]:.10g} to {depths[-1]:.10g} "
            f"({len(outside)} of {len(points)} {kind}s are outside). z is depth, positive down. "
            "Correct the position, or use a model that holds it."
        )
