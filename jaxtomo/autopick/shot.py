"""What is known of one shot while it is being picked."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxtomo.autopick.records.line import Gather
from jaxtomo.autopick.rough import Rough
from jaxtomo.autopick.traces import Traces


@dataclass(eq=False)
class Shot:
    """A gather and its picks. Each step of the picker fills in or replaces some attributes.

    Attributes:
        gather: The record and its geometry.
        rough: The strongest onset of each trace.
        apex: Where the shot was, along the line. It is the stated place unless the traces deny it.
        shot_time: When the shot was, in seconds after the trigger. It is 0 unless they deny it.
        fault: A sentence on what is wrong with the shot's position or trigger, or "".
        traces: The filtered and resampled traces.
        polarity: The sign of each trace's first motion.
        path: The index in `traces` near which each first arrival begins.
        time: The picks, in seconds after the trigger; NaN where there is none.
        error: Their standard deviations, in seconds.
        predicted: The times of the quick inversion plus `shot_time`; NaN where there is none.
    """

    gather: Gather
    rough: Rough
    apex: float
    shot_time: float = 0.0
    fault: str = ""
    traces: Traces = field(init=False)
    polarity: Float[np.ndarray, " trace"] = field(init=False)
    path: Float[np.ndarray, " trace"] = field(init=False)
    time: Float[np.ndarray, " trace"] = field(init=False)
    error: Float[np.ndarray, " trace"] = field(init=False)
    predicted: Float[np.ndarray, " trace"] = field(init=False)

    @property
    def distance(self) -> Float[np.ndarray, " trace"]:
        """The distance of each receiver from where the shot was."""
        gather = self.gather
        return gather.distance if self.apex == gather.source_x else np.abs(gather.x - self.apex)

    @property
    def upright(self) -> Traces:
        """The traces, with those that break downwards turned over."""
        return self.traces.changed(self.traces.values * self.polarity[:, None])

    def time_at(self, x: float) -> float:
        """Interpolate the picks at `x`; NaN unless it lies at a pick, or between two near ones."""
        picked, spacing = np.isfinite(self.time), self.gather.spacing
        places, times = self.gather.x[picked], self.time[picked]
        if not len(places):
            return np.nan
        if np.abs(places - x).min() < 0.1 * spacing:
            return float(times[np.abs(places - x).argmin()])
        after = int(np.searchsorted(places, x))
        between = 0 < after < len(places) and places[after] - places[after - 1] < 2.5 * spacing
        return float(np.interp(x, places, times)) if between else np.nan
