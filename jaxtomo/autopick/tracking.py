"""Following the first arrival along a gather, to within a fraction of a period.

Dynamic programming finds the path through the onset scores that gains most, less a cost for each
jump between neighbouring traces. Paths are indices of samples.
"""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from jaxtomo.autopick.scores import Samples, mixed, onset_scores
from jaxtomo.autopick.traces import PERIOD, Traces

Path = Float[np.ndarray, " trace"]
Gaps = Float[np.ndarray, " gap"]

_LOW, _HIGH = 5.0, 15.0
"""The saturation of the scores without a guide, and with one."""
_LATER, _EARLIER = 0.6 * PERIOD, 0.1 * PERIOD
"""Without a guide, a jump away from the shot costs 1 for this many samples later or earlier."""
_JUMP, _OF_MOVEOUT = PERIOD / 12, 0.3
"""With a guide, a departure from its moveout costs 1 for this many samples plus this share."""


def track_freely(traces: Traces, x: Path, apex: float, *, upward: bool = True) -> Path:
    """Return a path that tends to grow later with distance from the `apex`, but only slowly."""
    outward = (x[1:] + x[:-1]) / 2 > apex
    later, earlier = np.where(outward, _LATER, _EARLIER), np.where(outward, _EARLIER, _LATER)
    scores = onset_scores(traces, _LOW, upward=upward)
    return _best_path(scores, np.zeros(len(outward)), 1 / later, 1 / earlier)


def track_along(traces: Traces, guide: Path, pull: float) -> Path:
    """Return a path with about the moveout of `guide`. Half a period from it costs `pull`."""
    moveout = np.diff(guide)
    cost = 1 / (_JUMP + _OF_MOVEOUT * np.abs(moveout))
    away = np.abs(np.arange(traces.values.shape[1]) - guide[:, None])
    prior, own = -pull * np.minimum(2 * away / PERIOD, 1), onset_scores(traces, _HIGH)
    path = _best_path(own + prior, moveout, cost, cost)
    stacked = onset_scores(mixed(traces, smoothed(path, guide)), _HIGH)
    return _best_path((own + stacked) / 2 + prior, moveout, cost, cost)


def smoothed(path: Path, guide: Path, width: int = 3) -> Path:
    """Return `guide` plus a running median of the departure of `path` from it."""
    return guide + median_filter(path - guide, width, mode="nearest")


def _best_path(scores: Samples, moveout: Gaps, later: Gaps, earlier: Gaps) -> Path:
    """Maximise the scores, less the costs per sample of being later or earlier than `moveout`."""
    index, totals = np.arange(scores.shape[1]), [scores[0]]
    gaps = list(zip(moveout, later, earlier, strict=True))
    for score, (step, up, down) in zip(scores[1:], gaps, strict=True):
        # With linear costs, the best predecessor of every sample comes from two running maxima.
        moved = np.interp(index - step, index, totals[-1])
        rising = np.maximum.accumulate(moved + up * index) - up * index
        falling = np.maximum.accumulate((moved - down * index)[::-1])[::-1] + down * index
        totals.append(np.maximum(rising, falling) + score)
    path = [int(totals[-1].argmax())]
    for total, (step, up, down) in zip(totals[-2::-1], gaps[::-1], strict=True):
        change = path[-1] - step - index
        path.append(int((total - np.maximum(up * change, -down * change)).argmax()))
    return np.array(path[::-1], float)
