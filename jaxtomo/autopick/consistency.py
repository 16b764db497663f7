"""Comparing picks with a quick inversion, their reciprocal times and the rest of their gather."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.api.inversion import invert
from jaxtomo.autopick.shot import Shot
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Stage
from jaxtomo.methods import Settings

_SETTINGS = Settings(
    norm="robust",
    screen=False,
    statics=False,
    stages=(Stage(3, broad=True), Stage(5, recentre=False)),
)
_RUN = 5
"""An earlier arrival counts if it is clear on this many of twice as many adjacent traces."""
_IGNORED = 100.0
"""A trace with no usable pick enters the inversion with this many times the usual error, so that
the inversion predicts its time and is not moved by it."""


def predict(shots: Sequence[Shot], fallback: Sequence[Float[np.ndarray, " trace"]]) -> None:
    """Invert the picks of the sound shots, and set every shot's `predicted`.

    `fallback` holds a plausible traveltime for each trace, which stands in for a missing pick.
    """
    sources = [np.c_[np.full(len(s.time), s.apex), -s.gather.record.sources[:, 2]] for s in shots]
    receivers = [np.c_[shot.gather.x, -shot.gather.record.receivers[:, 2]] for shot in shots]
    time = np.concatenate([shot.time + (np.nan if shot.fault else 0) for shot in shots])
    error, usable = np.concatenate([shot.error for shot in shots]), time > 0
    picks = Picks(
        np.concatenate(sources),
        np.concatenate(receivers),
        np.where(usable, time, np.concatenate(fallback)),
        np.where(usable, error, _IGNORED * np.median(error[usable])),
    )
    predicted = invert(picks, settings=_SETTINGS, method="layered").predicted
    predicted = np.where(np.isfinite(predicted), predicted, np.concatenate(fallback))
    ends = np.cumsum([len(shot.time) for shot in shots])[:-1]
    for shot, times in zip(shots, np.split(predicted, ends), strict=True):
        shot.predicted = times + shot.shot_time


def reconcile_reciprocals(shots: Sequence[Shot], period: float) -> None:
    """Widen the errors of picks that disagree with their reciprocals, or drop the worse of two."""
    sound, changes = [shot for shot in shots if not shot.fault], []
    for shot in sound:
        gather = shot.gather
        for other in sound:
            trace = int(np.abs(gather.x - other.apex).argmin())
            back = int(np.abs(other.gather.x - shot.apex).argmin())
            gap = max(abs(gather.x[trace] - other.apex), abs(other.gather.x[back] - shot.apex))
            if gap > 0.55 * gather.spacing or abs(shot.apex - other.apex) < 2 * gather.spacing:
                continue
            # Residuals are compared, as the sensors may stand half a spacing from the shots.
            own = shot.time[trace] - shot.predicted[trace]
            theirs = other.time[back] - other.predicted[back]
            allowed = 2 * np.hypot(shot.error[trace], other.error[back])
            if abs(own - theirs) > allowed and abs(own) >= abs(theirs):
                changes.append((shot, trace, abs(own - theirs)))
    for shot, trace, mismatch in changes:
        shot.error[trace] = max(shot.error[trace], mismatch / 2)
        if mismatch > period / 3:  # One of the two is on another swing of the wavelet.
            shot.time[trace] = np.nan


def drop_later_arrivals(
    shots: Sequence[Shot], earliest: Sequence[Float[np.ndarray, " trace"]], period: float
) -> list[str]:
    """Drop the picks that a clear arrival precedes on several traces, and name their shots.

    `earliest` holds the clear onsets that were found in each gather by itself.
    """
    warnings = []
    for shot, early in zip(shots, earliest, strict=True):
        for side in (shot.gather.x < shot.apex, shot.gather.x > shot.apex):
            preceded = side & (shot.time - early > period)
            if np.convolve(preceded, np.ones(2 * _RUN)).max() >= _RUN:
                dropped = side & (shot.distance >= shot.distance[preceded].min())
                shot.time[dropped] = np.nan
                warnings.append(
                    f"{shot.gather.name} has no picks from {shot.gather.x[dropped][0]:.6g} to "
                    f"{shot.gather.x[dropped][-1]:.6g}, where a weak arrival precedes the one that "
                    "agrees with the other shots. Their picks may be of a later arrival too."
                )
    return warnings


def drop_trigger_noise(shots: Sequence[Shot], period: float) -> list[str]:
    """Drop the picks of a shot whose farthest ones are at time 0, which no wave can be."""
    warnings = []
    for shot in shots:
        far = shot.time[(shot.distance > np.median(shot.distance)) & np.isfinite(shot.time)]
        if len(far) and np.median(np.abs(far)) < period / 8:
            shot.time[:] = np.nan
            warnings.append(
                f"{shot.gather.name} has no picks, since electrical noise at the trigger hides its "
                "arrivals. Pick it in another way, or leave it out."
            )
    return warnings
