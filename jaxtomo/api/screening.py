"""The checks of the picks before an inversion, and their effect on its start and its result."""

import logging
from dataclasses import replace
from typing import Any

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.core.screening import Screening
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.setup import Prediction
from jaxtomo.inverse.statics import with_source_delays, without_source_delays
from jaxtomo.methods import method_named
from jaxtomo.quality.errors import large_errors
from jaxtomo.quality.shots import screen
from jaxtomo.quality.summary import findings

_log = logging.getLogger("jaxtomo")


def screened(picks: Any, settings: CommonSettings) -> Screening:
    """Run the checks of `jaxtomo picks`, and log what they find.

    Raises:
        InputError: If the errors are about as large as the times.
    """
    if not (settings.screen and isinstance(picks, Picks)):
        return Screening()
    if settings.noise is None and (errors := large_errors(picks)):
        if errors.are_useless:
            raise InputError(f"{errors.question} If they are right, set noise = 1 in the config.")
        _log.warning(errors.question)
    found = screen(rename_phases(picks, settings.phases))
    for sentence in findings(found):
        _log.warning(sentence)
    return found


def start_for(screening: Screening, start: Any, picks: Any) -> Any:
    """Return `start` without statics at the corrected shots, whose delay would count twice."""
    if start is None or not (rows := screening.corrected_rows):
        return start
    return without_source_delays(start, method_named(start.method).sources_in(start, picks[rows]))


def for_given_picks(screening: Screening, found: Prediction, picks: Any) -> Prediction:
    """Restate a prediction of the screened picks for `picks`, with the delays among its statics."""
    model, delays = found.model, screening.delays(len(picks))
    if rows := screening.corrected_rows:
        sources = method_named(model.method).sources_in(model, picks[rows])
        model = with_source_delays(model, sources, delays[rows])
    status, predicted = screening.status(found.status), found.predicted + delays
    return replace(found, model=model, predicted=predicted, status=status)
