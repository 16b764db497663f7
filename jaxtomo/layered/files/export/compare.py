"""The difference in time between a model and its copy in another program's files."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks
from jaxtomo.inverse.statics import with_statics
from jaxtomo.layered.forward.times import as_reported
from jaxtomo.layered.model.layer import LayeredModel

_SHOTS, _OFFSETS = 7, 16
"""The number of shots along the model, and of receivers to each side of one for each phase."""
_REACH = 4
"""The longest offset, over the depth of the reflector or, for first arrivals, of the model."""


def time_differences(
    model: LayeredModel, copy: LayeredModel, phases: Mapping[str, str], scale: float
) -> dict[str, Float[np.ndarray, " pick"]]:
    """Shoot one survey on the surface of both models, and return the copy's lateness by phase.

    `phases` gives the code in the copy of each phase, and `scale` the factor on its lengths. A
    pick that only one model reaches is infinite, and one that neither reaches is left out.
    """
    (left, right), rows = model.x_range, []
    shots = left + (right - left) * (np.arange(_SHOTS) + 0.5) / _SHOTS
    steps = np.r_[-_OFFSETS:0, 1 : _OFFSETS + 1] / _OFFSETS
    for number, phase in enumerate(phases):
        reach = min(_REACH * _depth(model, phase), right - left)
        source, receiver = np.repeat(shots, len(steps)), (shots[:, None] + reach * steps).ravel()
        inside = (receiver > left) & (receiver < right)
        rows.append(np.c_[source, receiver, np.full(len(source), number)][inside])
    *ends, number = np.concatenate(rows).T
    ends = [np.c_[x, np.maximum(model.surface(x), copy.surface(scale * x) / scale)] for x in ends]
    codes = np.array([*phases.items()])[number.astype(int)].T
    before, after = (
        as_reported(one, Picks(size * ends[0], size * ends[1], phase=own), True, None)[0]
        for one, size, own in zip((with_statics(model), copy), (1, scale), codes, strict=True)
    )
    reached = np.isfinite([before, after])
    late = np.subtract(after, before, out=np.full(len(before), np.inf), where=reached.all(axis=0))
    return {phase: late[(codes[0] == phase) & reached.any(axis=0)] for phase in phases}


def describe(differences: Mapping[str, Float[np.ndarray, " pick"]]) -> str:
    """Put the outcome of `time_differences` into sentences."""

    def rms(values: np.ndarray) -> str:
        return f"{1e3 * np.sqrt(np.mean(values**2)):.3g}"

    shared = {phase: late[np.isfinite(late)] for phase, late in differences.items()}
    every = np.concatenate([*shared.values()])
    lost = sum(map(len, differences.values())) - len(every)
    by_phase = ", ".join(f"{rms(late)} for {phase}" for phase, late in shared.items() if len(late))
    return (
        f"Read back, it changes the times of a test survey of {len(every):,} picks by {rms(every)} "
        f"ms rms ({by_phase}), and by at most {1e3 * np.abs(every).max():.3g} ms."
        + (f" Another {lost:,} picks have a path in only one of the two models." if lost else "")
    )


def _depth(model: LayeredModel, phase: str) -> float:
    """Return how far below the surface the curve that reflects `phase` lies, or the base."""
    if phase == "first":
        curve = model.interfaces[-1]
    elif phase.startswith("f"):
        curve = model.reflectors[int(phase[1:]) - 1]
    else:
        curve = model.interfaces[int(phase.partition(".")[0])]
    x = np.linspace(curve.x[0], curve.x[-1], 100)
    return float(np.mean(curve(x) - model.surface(x)))
