"""The sign of the first motion: of each shot, and of the channels that are wired in reverse."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.autopick.scores import swings
from jaxtomo.autopick.shot import Shot
from jaxtomo.autopick.traces import PERIOD, Traces, interpolate, normalised
from jaxtomo.autopick.tracking import Path, smoothed, track_freely

_STRONG, _FIRST = 20.0, 3.5
"""A trace shows its first motion if it rises `_STRONG` times above the noise. That motion is the
first swing above `_FIRST` times the noise and above a share of the largest swing."""
_OF_LARGEST = 0.05
_SURVEY = 0.6
"""A shot follows the survey's polarity unless its own traces deny that by this margin."""
_OPPOSED, _CLEARLY_OPPOSED = -0.3, -0.7
"""The correlations with its neighbours that mark a geophone, and a lone trace, as reversed."""


def first_motions(traces: Traces, path: Path) -> Float[np.ndarray, " trace"]:
    """Return the sign of the first swing near `path`, or 0 where it is not clear."""
    swing, noise = swings(traces)
    index = path[:, None] + np.arange(-2 * PERIOD // 3, PERIOD // 2)
    swing, noise = interpolate(swing, index), np.sqrt(interpolate(noise, index[:, :1]))
    largest = np.abs(swing).max(axis=1, keepdims=True)
    first = (np.abs(swing) > np.maximum(_FIRST * noise, _OF_LARGEST * largest)).argmax(axis=1)
    clear = (largest > _STRONG * noise)[:, 0] & (first > 0)
    return np.sign(swing[np.arange(len(swing)), first]) * clear


def set_shot_polarities(shots: Sequence[Shot]) -> None:
    """Give all traces of each shot the sign that most of its clear first motions have."""
    votes = [_votes(shot) for shot in shots]
    survey = 1.0 if np.concatenate(votes).sum() > 0 else -1.0
    for shot, own in zip(shots, votes, strict=True):
        margin = own.sum() / (np.abs(own).sum() + 3)  # A few votes cannot make a wide margin.
        shot.polarity = np.full(len(own), -survey if margin * survey < -_SURVEY else survey)


def _votes(shot: Shot) -> Float[np.ndarray, " trace"]:
    """Return each trace's evidence for an upward (1) or a downward (-1) first motion, or 0.

    Besides the strongest traces, those vote on which a clear swing of one sign, tracked along the
    gather, comes just before that of the other.
    """
    traces = shot.traces
    up, down = (
        track_freely(traces.changed(sign * traces.values), shot.gather.x, shot.apex)
        for sign in (1, -1)
    )
    swing, noise = swings(traces)
    first, earlier = np.minimum(up, down), np.sign(down - up)
    clear = earlier * interpolate(swing / np.sqrt(noise), first[:, None])[:, 0] > _FIRST
    adjacent = (np.abs(down - up) > PERIOD / 8) & (np.abs(down - up) < 0.8 * PERIOD)
    either = track_freely(traces, shot.gather.x, shot.apex, upward=False)
    return np.sign(earlier * (clear & adjacent) + first_motions(traces, either))


def turn_reversed(shots: Sequence[Shot], guides: Sequence[Path]) -> None:
    """Change the polarity of the traces that oppose their neighbours, from their first motion on.

    A geophone is judged on all the shots that it recorded.
    """
    by_geophone: dict[tuple[float, int], list[tuple[Shot, int, float, float]]] = defaultdict(list)
    for shot, guide in zip(shots, guides, strict=True):
        traces, path = shot.upright, smoothed(shot.path, guide, 5)
        likeness, motion = _likeness(traces, path), first_motions(traces, path)
        for k in np.flatnonzero(traces.live).tolist():
            geophone = (
                float(shot.gather.x[k]),
                int(shot.gather.record.channel[k] - shot.gather.record.channel.min()),
            )
            by_geophone[geophone].append((shot, k, likeness[k], motion[k]))
    for seen in by_geophone.values():
        likeness, motion = np.array([entry[2:] for entry in seen]).T
        # Neighbours do not show a whole cable in reverse, but the first motions do.
        by_motion = motion.sum() < -0.5 * (np.abs(motion).sum() + 1)
        by_likeness = len(seen) > 2 and likeness.mean() < _OPPOSED and motion.sum() <= 0
        for shot, k, alike, first in seen:
            lone = alike < _CLEARLY_OPPOSED and first < 0
            if lone or ((by_motion or by_likeness) and not (first > 0 and alike > 0)):
                shot.polarity[k] *= -1


def _likeness(traces: Traces, path: Path) -> Float[np.ndarray, " trace"]:
    """Return the correlation of each first arrival with the sum of its four neighbours."""
    own = normalised(traces.around(path, -PERIOD // 4, 3 * PERIOD // 4))
    padded = np.pad(own, ((2, 2), (0, 0)))
    others = padded[:-4] + padded[1:-3] + padded[3:-1] + padded[4:]
    return np.sum(own * normalised(others), axis=1)
