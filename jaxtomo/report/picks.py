"""The report's tables of picks: their fit, and those that were down-weighted or set aside."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from jaxtomo.core.picks import distinct
from jaxtomo.core.status import Status
from jaxtomo.drawing.units import Units, time_unit
from jaxtomo.inverse.result import BaseResult
from jaxtomo.methods import kind_of
from jaxtomo.quality.summary import cause
from jaxtomo.report.charts import Series, chart
from jaxtomo.report.markup import Html, folded, table, tag

REASONS = {
    Status.UNREACHED: "No path of its phase joins the source to the receiver in this model.",
    Status.REJECTED: "The pick file marks it as invalid.",
    Status.ZERO_OFFSET: "The source and the receiver coincide.",
    Status.NO_TIME: "The time is missing, zero or negative.",
    Status.ALONG_LAYERS: "It runs so nearly along the layers that it may be a head wave.",
    Status.HEAD_WAVE: "A head wave in the model would arrive before the direct ray.",
    Status.BAD_RADIUS: "The radius of the NIP wave is zero or negative.",
    Status.BAD_ANGLE: "The emergence angle is 90° or more from the vertical.",
    Status.TURNED: "The normal ray turns back.",
    Status.CAUSTIC: "The NIP wave passes through a focus.",
    Status.OUTSIDE: "The source or the receiver lies outside the model.",
    Status.BAD_SHOT: "The other shots contradict the times of its shot.",
    Status.REPEATED: "Another row has the same source, receiver, phase and time.",
    Status.INEXACT: "Its path has not met the tolerance.",
    Status.BAD_MODEL: "The model is not valid.",
}
_AXES = {1: "x", 2: "xz", 3: "xyz"}
_MOST_LISTED, _MOST_SET_ASIDE, _MOST_GATHERS, _WORST = 2000, 300, 2000, 20


class PickTables:
    """The parts of the report that tabulate the picks of one result."""

    def __init__(self, result: BaseResult, units: Units) -> None:
        self.result, self.picks, self.units = result, result.picks, units
        self.kind = kind_of(result.picks)
        self.positions = self.kind.positions(result.picks)
        self.ok, self.residual = result.status == Status.OK, result.residual
        self.size, self.unit = time_unit(10 * max(result.rms, np.median(self.picks.error[self.ok])))
        misfit = self.residual / self.picks.error if result.misfit is None else result.misfit
        self.misfit = misfit.reshape(len(self.ok), -1)
        self.chi2 = np.mean(self.misfit**2, axis=1)

    def fit(self) -> Iterator[Html]:
        """Tabulate the fit by phase, and by each position that several picks share."""
        picks = self.picks
        names, phase = np.unique(self.kind.phases(picks), return_inverse=True)
        yield tag("h3", "By phase")
        yield self._groups("Phase", names.tolist(), phase, np.arange(len(names)), "phases")
        for kind, positions in self.positions.items():
            points, index = distinct(positions)
            # A streamer's receivers move with every shot, so a table of them would say nothing.
            if kind == "shot" or len(points) <= min(len(picks) / 3, _MOST_GATHERS):
                yield tag("h3", f"By {kind}")
                yield from self._gathers(kind, points, index)

    def _gathers(self, kind: str, points: np.ndarray, index: np.ndarray) -> Iterator[Html]:
        counts = np.bincount(index[self.ok], minlength=len(points))
        chi2 = np.bincount(index[self.ok], self.chi2[self.ok], len(points)) / np.maximum(counts, 1)
        shown = np.sort(np.argsort(-chi2, kind="stable")[:_MOST_GATHERS])
        names = [_point(points[n]) for n in shown]
        heading = f"{kind.capitalize()} at {self._axes(points)}"
        listed = self._groups(heading, names, index, shown, f"{kind}s")
        axis = int(np.ptp(points, axis=0).argmax())
        across = f"{_AXES[points.shape[1]][axis]} ({self.units.length})"
        drawn = shown[counts[shown] > 0]
        tooltips = [f"{_point(points[n])}: χ² {chi2[n]:.2f}" for n in drawn]
        yield chart([Series(points[drawn, axis], chi2[drawn], tooltips)], across, f"χ² by {kind}")
        share = "All" if len(shown) == len(points) else f"The worst {len(shown):,} of"
        yield folded(f"{share} {len(points):,} {kind}s", listed)

    def _groups(
        self, heading: str, names: Sequence[str], index: np.ndarray, shown: np.ndarray, key: str
    ) -> Html:
        total, residual = np.bincount(index), self.residual[self.ok] / self.size
        counts, mean, square, chi2 = (
            np.bincount(index[self.ok], values, len(total))
            for values in (None, residual, residual**2, self.chi2[self.ok])
        )
        rows = []
        for name, n in zip(names, shown, strict=True):
            fit = ["", "", ""]
            if count := counts[n]:
                rms = np.sqrt(square[n] / count)
                fit = [f"{chi2[n] / count:.2f}", f"{rms:.2f}", f"{mean[n] / count:+.2f}"]
            rows.append([name, f"{total[n]:,}", f"{count:,}", *fit])
        units = f"rms ({self.unit})", f"Mean residual ({self.unit})"
        return table([heading, "Picks", "Modelled", "χ²", *units], rows, id=key)

    def bad_shots(self) -> Iterator[Html]:
        """List the shots that were corrected or set aside, with the cause."""
        rows = [
            [
                _point(np.array(shot.position)),
                f"It {cause(shot)}.",
                f"{len(shot.rows):,} {'corrected' if shot.corrected else 'set aside'}",
            ]
            for shot in self.result.bad_shots
        ]
        if rows:
            headings = [f"Shot at {self._axes(self.positions['shot'])}", "Finding", "Picks"]
            yield table(headings, rows, id="bad-shots", class_="words")

    def set_aside(self) -> Iterator[Html]:
        """Count the picks that are not modelled, by reason, and list the first of them."""
        status = self.result.status
        rows = np.flatnonzero(~self.ok)
        if not len(rows):
            yield tag("p", "None: every pick is modelled.")
            return
        counts = [
            (Status(code).name.lower(), f"{count:,}", REASONS.get(Status(code), ""))
            for code, count in zip(*np.unique(status[rows], return_counts=True), strict=True)
        ]
        yield table(["Status", "Picks", "Why"], counts, id="reasons", class_="words")
        first = rows[:_MOST_SET_ASIDE]
        which = "These picks" if len(first) == len(rows) else f"The first {len(first)} of them"
        names = [Status(code).name.lower() for code in status[first]]
        yield folded(which, self._listed(first, {"Status": names}, "set-aside-picks"))

    def outliers(self) -> Iterator[Html]:
        """List the picks that the robust norm down-weighted, or under least squares the worst."""
        weight, robust = self.result.robust_weight, self.result.settings.norm == "robust"
        worst = np.abs(self.misfit).max(axis=1)
        order = np.flatnonzero(self.ok)[np.argsort(-worst[self.ok], kind="stable")]
        noise = self.result.priors[-1].noise
        rows = order[weight[order] < 1] if robust else order[worst[order] > 3 * noise]
        limit = f"three true errors ({3 * noise:.3g} stated ones)"
        if not len(rows):
            yield tag("p", f"No residual is beyond {limit}.")
            return
        most = _MOST_LISTED if robust else _WORST
        text = f"{len(rows):,} of {len(order):,} modelled picks are off by more than {limit}. "
        text += "Noise alone would do that to 0.3 % of them. "
        if robust:
            text += "The robust norm gave them less weight, as in residuals.csv."
        else:
            text += 'They count in full; with norm = "robust" in the config they would not.'
        yield tag("p", text, f" These are the worst {most:,}." if len(rows) > most else "")
        rows = rows[:most]
        columns = {
            f"Residual ({self.unit})": [f"{r / self.size:+.2f}" for r in self.residual[rows]],
            "In errors": [f"{value:.1f}" for value in worst[rows]],
        }
        if robust:
            columns["Weight"] = [f"{value:.2g}" for value in weight[rows]]
        yield self._listed(rows, columns, "down-weighted" if robust else "worst")

    def _listed(self, rows: Int[np.ndarray, " row"], more: dict[str, list[str]], key: str) -> Html:
        picks = self.picks
        columns = {"Pick": [str(row + 1) for row in rows]}
        for kind, points in self.positions.items():
            columns[f"{kind.capitalize()} {self._axes(points)}"] = list(map(_point, points[rows]))
        columns["Phase"] = self.kind.phases(picks)[rows].tolist()
        columns["Time (s)"] = [f"{time:.7g}" for time in picks.time[rows]]
        columns |= more
        return table(list(columns), zip(*columns.values(), strict=True), id=key)

    def _axes(self, points: np.ndarray) -> str:
        return f"{', '.join(_AXES[points.shape[1]])} ({self.units.length})"


def _point(point: np.ndarray) -> str:
    return ", ".join(f"{round(value, 4) + 0:.10g}" for value in point.tolist())
