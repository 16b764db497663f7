"""Warnings about a result of any method. Each quotes its figures, and names likely causes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxtomo.appraisal.diving import diving
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.core.units import METRES, SLOWEST_RADAR, stated_unit, unit_for
from jaxtomo.inverse.controls import Stop
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.statics import statics_of, without_source_delays
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import constrained_points
from jaxtomo.methods import kind_of, method_named
from jaxtomo.quality.angles import apparent_anisotropy
from jaxtomo.quality.delay import common_delay
from jaxtomo.quality.summary import findings

_POOR, _TOO_GOOD = 2.25, 0.16
"""Outside these values of chi2, the residuals are over 1.5 or under 0.4 times their errors."""
_BLUNDER, _MANY_BLUNDERS = 0.5, 0.01
"""A blunder keeps under half its weight, which noise does to one pick in 45,000. Blunders are
reported if they are over this share of the picks, or if the fit is poor."""
_LARGE_STATIC = 5.0
"""A static is large if it is over this many times the median error of the picks."""
_CORRELATED, _COHERENT = 0.4, 0.25
"""Neighbouring residuals have structure if their correlation exceeds the first number, and the
part of chi2 that they share exceeds the second."""
_NEAR_BASE, _MANY_RAYS = 0.02, 0.02
"""A ray is at the base within this share of the model's height; and the share that is reported."""
_SHALLOW_ROCK, _MANTLE, _DEEP = (100, 7000), (100, 8800), 2000
"""The range of P velocity in m/s, in a model that is less or more than `_DEEP` metres deep."""
_RADAR = 2.5e7, 3e8
"""Radar is little slower in any ground than in water, and is never faster than light."""
_EXTREME = 0.5
"""This percentage of the sampled ground may lie beyond each end of the range without a warning."""


def warnings_of(result: BaseResult) -> tuple[str, ...]:
    """Return the warnings that apply to every method, and then the method's own."""
    grid = dict(result._appraised)
    return (
        *findings(result._screening),
        *_fit(result),
        *_stopped_short(result),
        *_structure_in_residuals(result),
        *_anisotropy(result),
        *_boreholes(result),
        *_common_delay(result),
        *_large_statics(result),
        *_rays_at_base(result, grid),
        *_impossible_velocities(grid, stated_unit(result.picks)),
        *method_named(result.model.method).warnings(result),
    )


def _fit(result: BaseResult) -> Iterator[str]:
    chi2, chance = result.chi2, np.sqrt(2 / result.picks_modelled)
    blunders, robust = result.robust_weight < _BLUNDER, result.settings.norm == "robust"
    if blunders.sum() > _MANY_BLUNDERS * result.picks_modelled * (chi2 <= _POOR):
        chi2 = replace(result, status=np.where(blunders, Status.REJECTED, result.status)).chi2
        yield (
            f"{blunders.sum():,} of {result.picks_modelled:,} picks look like blunders, and were "
            f"given little weight. With them chi2 is {result.chi2:.3g}, and without them "
            f"{chi2:.3g}. The report lists them under Down-weighted picks."
        )
    whose = "assumed" if getattr(result.picks, "errors_assumed", False) else "stated"
    figures = f"chi2 is {chi2:.3g}, so the residuals are {chi2**0.5:.2g} times the {whose} errors."
    if chi2 > _POOR + 3 * chance:
        yield (
            f"The fit is poor: {figures} Likely causes are errors that are too small (--error), "
            + 'blunders (try norm = "robust"), ' * (not robust)
            + "wrong positions or phases, later arrivals picked as first ones, as where a fast "
            "layer lies on a slow one, and 3-D or anisotropic ground."
        )
    elif chi2 < _TOO_GOOD * (1 - chance):
        yield (
            f"The fit is far better than the errors: {figures} The errors are probably too large, "
            "which hides detail and weakens contrasts. Give their true size with --error, or in "
            "the pick file. Picks that were smoothed or computed have the same effect."
        )


def _stopped_short(result: BaseResult) -> Iterator[str]:
    if result.stop == Stop.MOST_STEPS and result.iterations:
        yield (
            "The search did not converge: its last stage took all the steps that it was allowed. "
            "Give that stage more `iterations` in the config."
        )
    elif result.stop == Stop.STALLED:
        yield (
            "The search did not converge: its last steps gained far less than they promised, as "
            "happens where paths switch branches. A slight change of the picks may move the model."
        )


def _structure_in_residuals(result: BaseResult) -> Iterator[str]:
    """Compare each residual with the next one of the same phase and shot."""
    picks, kind = result.picks, kind_of(result.picks)
    keys = np.concatenate(list(kind.positions(picks).values()), axis=1)
    order = np.lexsort((*keys.T[::-1], kind.phases(picks)))
    misfit = (result.residual / picks.error)[order[result.status[order] == Status.OK]]
    # Blunders would decide the correlation, and are a matter for the fit.
    limit = 5 * np.median(np.abs(misfit))
    misfit = np.clip(misfit, -limit, limit)
    shared = float(misfit[1:] @ misfit[:-1]) / len(misfit)
    correlation = shared / max(float(np.mean(misfit**2)), 1e-30)
    if shared > _COHERENT and correlation > max(_CORRELATED, 4 / np.sqrt(len(misfit))):
        yield (
            f"The residuals have structure: those of neighbouring picks correlate at "
            f"{correlation:.2f}, where noise would give 0. Likely causes are trigger errors, a "
            "skipped cycle, wrong positions, or ground that the model cannot hold, such as a slow "
            "layer or anisotropy. The uncertainty is then too small. See fit.png."
        )


def _as_inverted(result: BaseResult) -> Picks:
    return rename_phases(result._screening.applied_to(result.picks), result.settings.phases)


def _anisotropy(result: BaseResult) -> Iterator[str]:
    if not method_named(result.model.method).solves_anisotropy or result.settings.anisotropy:
        return
    if result.settings.geometry in ("tunnel", "downhole"):  # Their rays bend in the weathered zone.
        return
    picks = _as_inverted(result)
    direct = np.isin(picks.phase, ("first", "")) & (result.status == Status.OK)
    if result.model.anisotropy is not None or not direct.any():
        return
    picks = picks[direct]
    if (delay := result.settings.delay) and np.all(picks.time > delay):
        picks = picks.changed(time=picks.time - delay)
    if ratio := apparent_anisotropy(picks):
        yield (
            f"The residuals of straight rays vary with their angle, as if horizontal velocity were "
            f"{ratio:.2f} times the vertical. An isotropic model turns anisotropy into false "
            "structure, even if it fits well. Try --anisotropy. Thin fast beds, a strong gradient "
            "and wrong positions in the holes can look the same."
        )


def _boreholes(result: BaseResult) -> Iterator[str]:
    if (fit := result.boreholes) is None:
        return
    for x in np.unique(fit.data.x):
        misfit = fit.misfit[fit.data.x == x]
        if (chi2 := np.mean(misfit**2)) > _POOR + 4 * np.sqrt(2 / len(misfit)):
            yield (
                f"The model does not fit the borehole at x = {x:.6g}: its chi2 is {chi2:.3g}. "
                "Likely causes are errors that are too small, a hole beside the line, depths that "
                "are not from the surface, and beds thinner than the mesh. See boreholes.png."
            )


def _common_delay(result: BaseResult) -> Iterator[str]:
    if not isinstance(result.picks, Picks):
        return
    found = common_delay(_as_inverted(result))
    if found and not result.settings.delay:
        yield found.warning
    elif found:
        yield (
            f"{found.finding} A delay of {1e3 * result.settings.delay:.3g} ms that is common to "
            "all shots is part of the model, so it does not show as a slow top layer. Check the "
            "trigger. If such a layer is real, set delay = 0 in the config."
        )


def _large_statics(result: BaseResult) -> Iterator[str]:
    error = float(np.median(result.picks.error[result.status == Status.OK]))
    model = result.model
    if rows := result._screening.corrected_rows:  # These shots have a warning of their own.
        sources = method_named(model.method).sources_in(model, result.picks[rows])
        model = without_source_delays(model, sources)
    for name, statics in zip(("source", "receiver"), statics_of(model), strict=True):
        delay = np.abs(statics.delay) if statics else np.zeros(1)
        if statics and delay.max() > _LARGE_STATIC * error:
            place = ", ".join(f"{value + 0:.6g}" for value in statics.positions[delay.argmax()])
            yield (
                f"The {name} statics are large: up to {1e3 * delay.max():.3g} ms, at ({place}), "
                f"for errors of {1e3 * error:.3g} ms. Likely causes are trigger errors and wrong "
                "positions or depths. They may also hide real ground: compare a run with "
                "statics = false."
            )


def _rays_at_base(result: BaseResult, grid: Table) -> Iterator[str]:
    """Look for diving rays that turn just above the lowest row of the model."""
    if not isinstance(result.picks, Picks) or not result.rays or result.settings.geometry == "ring":
        return
    dives = diving(result)
    dims, velocity, _ = grid["velocity"]
    z = grid["z"].data
    base = z[len(z) - 1 - np.isfinite(velocity)[::-1].argmax(axis=0)]
    near, depths = max(_NEAR_BASE * np.ptp(z), z[1] - z[0]), []
    for row, ray in result.rays.items():
        lowest = ray[ray[:, -1].argmax()]
        if dives[row] and lowest[-1] > max(ray[0, -1], ray[-1, -1]) + near:
            column = tuple(np.abs(grid[a].data - lowest["xy".index(a)]).argmin() for a in dims[1:])
            depths += [lowest[-1]] * bool(lowest[-1] > base[column] - near)
    if len(depths) > _MANY_RAYS * len(result.rays):
        yield (
            f"{len(depths) / len(result.rays):.0%} of the rays reach the model's base, near z = "
            f"{np.median(depths):.4g}, and would go deeper. The velocities above it are then too "
            "high. Deepen the model, with `depth` in the config or a deeper start."
        )


def _impossible_velocities(grid: Table, stated: str = "") -> Iterator[str]:
    velocity = grid["velocity"].data[constrained_points(grid)]
    if not velocity.size:
        return
    length = unit_for(velocity, stated)
    metre, unit = METRES[length], f"{length}/s"
    typical = metre * np.median(velocity)
    limits = _MANTLE if metre * np.ptp(grid["z"].data) > _DEEP else _SHALLOW_ROCK
    least, most = np.array(_RADAR if typical > SLOWEST_RADAR else limits) / metre
    low, high = np.percentile(velocity, [_EXTREME, 100 - _EXTREME])
    if high > most:
        feet = " If lengths are in feet, so are these velocities, and all is well."
        yield (
            f"Sampled velocities reach {velocity.max():,.5g} {unit}, and no ground at this depth "
            f"is faster than {most:,.5g}. Likely causes are a wrong unit of time or length, early "
            "picks at long offsets, and a refractor that dips or lies beside the line. "
            "`max_velocity` sets a bound."
            + feet
            * bool(not stated and metre == 1 and METRES["ft"] * high < most)
        )
    if low < least:
        yield (
            f"Sampled velocities fall to {velocity.min():,.3g} {unit}, and hardly any ground is "
            f"slower than {least:,.5g}. Likely causes are a wrong unit of time or length, and a "
            "delay that all the times share."
        )
