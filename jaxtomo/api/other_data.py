"""Turning the arguments for S picks, boreholes and a baseline into the inputs of an inversion."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from jaxtomo.api.models import read_model
from jaxtomo.api.picks import read_picks
from jaxtomo.api.settings import read_settings
from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.errors import InputError
from jaxtomo.core.other_data import Baseline, OtherData
from jaxtomo.core.phase import FIRST_S, rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.core.units import stated_unit
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import read_table
from jaxtomo.quality.shots import screen


def with_s_picks(picks: Any, s_picks: Picks | None) -> Any:
    """Append first S arrivals to `picks`."""
    if s_picks is None:
        return picks
    if not (isinstance(picks, Picks) and isinstance(s_picks, Picks)):
        raise InputError("S picks are first arrivals, and need P picks of the same kind.")
    if picks.sources.shape[1] != s_picks.sources.shape[1]:
        raise InputError("Only one of the P and the S picks has y. Give both the same coordinates.")
    _require_one_unit(picks, s_picks, "S picks")
    if later := sorted(set(np.char.lower(s_picks.phase).tolist()) - {"", "first", "s", FIRST_S}):
        raise InputError(
            f"The S picks must be first arrivals, but some have the phase {later[0]!r}."
        )
    both = picks, s_picks.changed(phase=FIRST_S)
    names = "sources", "receivers", "time", "error", "phase", "valid"
    extra = {
        name: np.concatenate([one.extra.get(name, np.full(len(one), "")) for one in both])
        for name in picks.extra | s_picks.extra
    }
    return picks.changed(
        **{name: np.concatenate([getattr(one, name) for one in both]) for name in names},
        extra=extra,
        notes=(*picks.notes, *(f"S picks: {note}" for note in s_picks.notes)),
    )


def other_data(
    picks: Any, start: Any, boreholes: Boreholes | None, baseline: Any
) -> tuple[Any, OtherData]:
    """Return the start, which is the model of any `baseline`, and the other data."""
    if not isinstance(boreholes, Boreholes | None):
        raise InputError("`boreholes` must be `Boreholes`. See `read_boreholes`.")
    if baseline is None:
        return start, OtherData(boreholes)
    if start is not None:
        raise InputError("A baseline is the starting model too. Leave out the start (--start).")
    if isinstance(baseline, BaseResult):
        model, earlier, settings = baseline.model, baseline.picks, baseline.settings
        grid = baseline._appraised
    else:
        model, earlier, settings, grid = _read_result(baseline)
    if model.method != "layered":
        raise InputError(
            f"The baseline is of the {model.method} method, and only the layered one solves for a "
            "change. Invert both surveys alone, and compare them with `jaxtomo difference`."
        )
    _require_one_unit(picks, earlier, "baseline's picks")
    earlier = rename_phases(earlier, settings.phases)
    earlier = screen(earlier).applied_to(earlier) if settings.screen else earlier
    appraisal = {name: one.data for name, one in grid.items() if name.endswith(("_std", "sampled"))}
    return model, OtherData(boreholes, Baseline(earlier, appraisal))


def _read_result(folder: str | os.PathLike[str]) -> tuple[Any, ...]:
    paths = [Path(folder, name) for name in ("model.nc", "residuals.csv", "settings-used.toml")]
    if missing := [path for path in (*paths, Path(folder, "velocity.nc")) if not path.is_file()]:
        raise InputError(
            f"{folder} has no {missing[0].name}. A baseline is the --out of `jaxtomo invert`."
        )
    grid = read_table(Path(folder, "velocity.nc"))[0]
    return read_model(paths[0]), read_picks(paths[1], time_unit="s"), read_settings(paths[2]), grid


def _require_one_unit(picks: Any, others: Any, name: str) -> None:
    ours, theirs = stated_unit(picks), stated_unit(others)
    if ours and theirs and ours != theirs:
        raise InputError(f"The picks are in {ours}, but the {name} are in {theirs}. Use one unit.")


def with_baseline_errors(picks: Picks, baseline: Baseline) -> Picks:
    """Add to each pick's error that of the nearest pick of the baseline with the same phase."""
    earlier = baseline.picks[baseline.picks.status == Status.OK]
    if earlier.sources.shape[1] != picks.sources.shape[1]:
        raise InputError("Only one of the two surveys has y. Give both the same coordinates.")
    theirs, ends = picks.error.copy(), [np.c_[p.sources, p.receivers] for p in (picks, earlier)]
    for code in np.intersect1d(picks.phase, earlier.phase):
        own, known = picks.phase == code, earlier.phase == code
        theirs[own] = earlier.error[known][KDTree(ends[1][known]).query(ends[0][own])[1]]
    note = "The errors include those of the baseline, whose residuals are added to the predictions."
    return picks.changed(error=np.hypot(picks.error, theirs), notes=(*picks.notes, note))
