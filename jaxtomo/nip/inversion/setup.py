"""Setting up a NIP-wave inversion, with whatever is not set chosen from the picks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import Stage
from jaxtomo.core.status import Status, status_counts
from jaxtomo.core.validation import keys_set
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Setup
from jaxtomo.nip.attributes import Attributes, M, default_errors, with_set_errors
from jaxtomo.nip.forward.points import mark_lost, modelled, traced_down
from jaxtomo.nip.forward.prediction import prediction
from jaxtomo.nip.inversion.parametrise import SplineParametrisation
from jaxtomo.nip.inversion.start import check_size, starting_model
from jaxtomo.nip.model import SplineModel, points_of
from jaxtomo.nip.settings import SettingsWithNip

_CHI2 = (
    "Each reflection point takes up three of its pick's four attributes, so chi2 is near 0.25 "
    "where the errors are as stated."
)
_FOOT = 0.3048

_FIRST_WEIGHT, _WEIGHT_RATIO = 900.0, 30.0
"""The first stage's factor on the weight, and the ratio between those of successive stages."""


def set_up(picks: Attributes, start: SplineModel | None, settings: SettingsWithNip) -> Setup:
    if unused := list(_unused(settings)):
        raise InputError(
            f"The nip method does not use {', '.join(unused)}. Leave that out: its knots and "
            "its smoothing are set under [nip]."
        )
    picks = with_set_errors(picks, settings.nip)
    usable = picks.status == Status.OK
    _require_some(picks.status, "Each needs a positive t0 and radius, and an angle within 90°.")
    model, settings = starting_model(picks[usable], start, settings)
    check_size(*model.velocity.shape)
    if len(model.x) == 1 and (settings.nip.lateral_weight or settings.nip.lateral_length):
        raise InputError("A 1-D model has no `lateral_weight` or `lateral_length`. Leave them out.")

    points = traced_down(model, picks)
    if model.picked is not None:  # An earlier result continues from its own points.
        rows = points_of(model, picks)
        known = np.flatnonzero(usable & (rows >= 0))
        points[known] = np.asarray(model.points)[rows[known]]
    status = np.where(usable, modelled(model.with_points(points), picks)[1], picks.status)
    _require_some(status, "Check that the starting model is in the same units as the picks.")
    model = model.with_points(mark_lost(points, status != Status.OK, picks), picks)

    velocity = np.asarray(model.velocity)[model.z >= 0]
    settings = defaults.with_bounds(settings, np.append(velocity, picks.v0[usable].max()))
    settings = replace(settings, stages=settings.stages or _stages(settings.noise or 1.0))
    # The errors of eq. 14 are a guess, so the noise may fall much further below them than below
    # stated errors.
    guesses = [default_errors(picks.v0, metres)[M] for metres in (None, _FOOT)]
    least_noise = 0.01 if np.isclose(picks.m_error[:, None], guesses, atol=0).any(1).all() else 0.5
    return Setup(
        SplineParametrisation(model, picks, settings, least_noise),
        settings,
        picks.values,
        np.arange(4 * len(picks)),
        lambda model: prediction(model, picks, status),
        least_noise,
        (_CHI2,),
    )


def _stages(noise: float) -> tuple[Stage, ...]:
    """Return stages whose weight falls to the one that the picks choose.

    The picks choose it again as the model improves. If `noise` declares them more precise than
    their errors, they outweigh the penalty by that much more, so the weight starts higher.
    """
    count = round(math.log(_FIRST_WEIGHT / min(noise, 1) ** 2, _WEIGHT_RATIO))
    falling = [Stage(4, weight=_WEIGHT_RATIO**power) for power in range(count, -1, -1)]
    return *falling, Stage(12)


def _require_some(status: np.ndarray, remedy: str) -> None:
    if not np.any(status == Status.OK):
        raise InputError(
            f"None of the {len(status):,} picks can be modelled: {status_counts(status)}. {remedy}"
        )


def _unused(settings: SettingsWithNip) -> Iterator[str]:
    """Yield the keys that are set but mean nothing to this method."""
    tables = [
        (settings, ["layers", "phases", "two_point"]),
        (settings.mesh, ["shape", "rays_to_split", "surface"]),
        (settings.prior, keys_set(settings.prior)),
    ]
    keys = ["refine", "deviation", "range_x", "range_z", "broad"]
    tables += [(stage, keys) for stage in settings.stages or ()]
    changed = [key for own, keys in tables for key in keys_set(own) if key in keys]
    yield from (f"`{key}`" for key in dict.fromkeys(changed + ["statics"] * bool(settings.statics)))
