"""The `forward` command for CRS attributes."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.cli.report import Report, duration
from jaxtomo.io.results import write_predictions
from jaxtomo.nip.attributes import with_set_errors
from jaxtomo.nip.prediction import prediction
from jaxtomo.nip.summary import reasons
from jaxtomo.nip.times import check_pair
from jaxtomo.settings import Settings
from jaxtomo.status import Status


def forward_attributes(
    report: Report, model: Any, picks: Any, settings: Settings, out: Path
) -> None:
    check_pair(model, picks)
    with report.busy(f"Tracing {len(picks):,} picks"):
        found = prediction(model, with_set_errors(picks, settings.nip))
    write_predictions(out, picks, found.predicted, found.status, found.columns)
    modelled = found.status == Status.OK
    line = f"Modelled {modelled.sum():,} of {len(picks):,} picks"
    if modelled.any() and found.misfit is not None:
        rms = np.mean((picks.time - found.predicted)[modelled] ** 2) ** 0.5
        line += f": chi2 {np.mean(found.misfit[modelled] ** 2):.2f}, rms {duration(float(rms))}"
    report.say(f"{line}.", "bold")
    if not modelled.all():
        report.say(f"Set aside: {reasons(found.status)}.")
    report.say(f"Wrote {out}")
