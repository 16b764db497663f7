"""The picks of a line, with the warnings about it, and their files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np

from jaxtomo.api.picks import write_picks
from jaxtomo.autopick.page import page_html
from jaxtomo.autopick.shot import Shot
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.io.files import write_text, written_together


@dataclass(frozen=True, eq=False)
class AutomaticPicks:
    """The first arrivals that `pick` found, and what looked wrong.

    Attributes:
        picks: A row for each trace that has a clear onset, with its time and error in seconds.
            The `extra` columns are `file`, `channel`, and `picker`, which is `automatic`. The picks
            of a shot with a wrong position or trigger have `valid` false. `picks.notes` lists what
            was assumed.
        warnings: Sentences that name the files that were skipped and the shots that are faulty.
        summary: A sentence that counts the shots, the traces and the picks.
    """

    picks: Picks
    warnings: tuple[str, ...]
    summary: str
    _shots: Sequence[Shot] = field(default=(), repr=False)

    def save(self, path: str | os.PathLike[str]) -> list[str]:
        """Write the picks, and beside them a page that shows every gather with its picks.

        Args:
            path: A `.csv` or `.sgt` file. The page has the same name, but ends in `.html`. Files of
                these names are replaced.

        Returns:
            Notes for the user on what the format could not hold.

        Raises:
            InputError: If the name has another suffix, or a file cannot be written.
        """
        picks, suffix = self.picks, Path(path).suffix.lower()
        if suffix not in (".csv", ".sgt"):
            raise InputError(f"{path}: the name must end in .csv or .sgt.")
        if suffix == ".sgt":  # Its columns end at a space or a #, so those become %20 and %23.
            files = [quote(os.fsencode(name), safe="/\\:") for name in picks.extra["file"]]
            picks = picks.changed(extra=picks.extra | {"file": files})
        page = page_html(self._shots, self.summary, self.warnings, picks.notes)
        with written_together(force=True):
            notes = write_picks(path, picks)
            write_text(Path(path).with_suffix(".html"), page)
        return notes


def collect(
    shots: Sequence[Shot], period: float, notes: list[str], warnings: list[str]
) -> AutomaticPicks:
    """Join the picks of all shots, in order of shot and channel."""
    columns, reversed_count = [], 0
    for shot in shots:
        record = shot.gather.record
        rows = np.flatnonzero(np.isfinite(shot.time))
        rows = rows[np.argsort(record.channel[rows])]
        same = np.full(len(rows), not shot.fault), np.full(len(rows), record.file)
        own = record.sources, record.receivers, shot.time, shot.error, record.channel
        columns.append((*(values[rows] for values in own), *same))
        reversed_count += np.sum(shot.polarity != np.sign(shot.polarity.sum() + 0.5))
    sources, receivers, time, error, channel, valid, file = map(
        np.concatenate, zip(*columns, strict=True)
    )
    ends = np.stack([sources, receivers]) * [1, 1, -1] + 0.0
    ends = ends if np.ptp(ends[..., 1]) else ends[..., ::2]
    dead = sum(np.sum(~shot.traces.live) for shot in shots)
    notes = [*notes, f"The dominant period of the first arrivals is {1e3 * period:.3g} ms."]
    if dead or reversed_count:
        notes.append(f"Dead traces: {dead:,}. Traces of reversed polarity: {reversed_count:,}.")
    if not np.ptp(ends[..., -1]):
        notes.append("The line is level. If the ground is not, invert with --topography.")
    summary = (
        f"Picked {len(time):,} of {sum(len(shot.time) for shot in shots):,} traces in "
        f"{len(shots):,} shot{'s' * (len(shots) > 1)}, with a median error of "
        f"{1e3 * np.median(error):.2g} ms."
    )
    if not valid.all():
        summary += f" Marked as rejected: {np.sum(~valid):,}."
    picks = Picks(
        ends[0],
        ends[1],
        time.round(9),
        error.round(9),
        valid=valid,
        extra={"file": file, "channel": channel, "picker": "automatic"},
        notes=list(dict.fromkeys(notes)),
    )
    return AutomaticPicks(picks, tuple(warnings), summary, shots)
