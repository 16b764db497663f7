"""What each command does. Names under `jt` load on first use, so `picks` never waits for JAX."""

from dataclasses import dataclass, replace
from functools import cache as once
from pathlib import Path
from typing import Any

import numpy as np

import jaxtomo as jt
from jaxtomo.cli.cluster import Cluster
from jaxtomo.cli.crosswell import with_files
from jaxtomo.cli.outputs import Destination, check_outputs, check_suffix
from jaxtomo.cli.picks import PickSource
from jaxtomo.cli.report import Report, duration
from jaxtomo.cli.runtime import in_background, start_jax
from jaxtomo.errors import InputError
from jaxtomo.io.results import DATA_FILES, load_writers, write_predictions
from jaxtomo.methods import part
from jaxtomo.phase import rename_phases
from jaxtomo.status import Status

_RESULT_FILES = (*DATA_FILES, "section.png", "report.html")
_COMPILING = "the first run of each size compiles, which takes a while"


@dataclass(frozen=True)
class ModelSource:
    """A model file, and the options for reading it."""

    path: Path
    reflector: Path | None
    tolerance: float | None

    @property
    def files(self) -> list[Path | None]:
        return [self.path, self.reflector]

    def read(self) -> Any:
        return jt.read_model(self.path, tolerance=self.tolerance, reflector=self.reflector)


def demo(name: str, out: Destination, *, cache: bool) -> None:
    from jaxtomo.demo import SURVEYS

    if name not in SURVEYS:
        raise InputError(f"There is no demo {name!r}. Choose one of {', '.join(SURVEYS)}.")
    names = "true.nc", "picks.csv", "start.nc", "true.png"
    out.check([*names, *_RESULT_FILES], [])
    truth, picks, start, picture = (out.folder / name for name in names)
    start_jax(cache=cache)
    with Report() as report:
        with report.busy(f"Making the {name} survey ({_COMPILING})"):
            demos = part("demo", SURVEYS[name])
            survey = getattr(demos, name)()
        jt.write_model(truth, survey.truth)
        jt.write_picks(picks, survey.picks)
        written = [picks, truth, picture]
        if survey.start is not None:
            jt.write_model(start, survey.start)
            written.append(start)
        result = _invert(report, survey.picks, survey.start, survey.settings, SURVEYS[name], out)

        from jaxtomo import plot

        plot.save_figure(picture, demos.true_figure(result, survey.truth))
        report.say(f"The survey is there too: {', '.join(path.name for path in written)}")
        for line in demos.compare(result, survey.truth):
            report.say(line)


def invert(
    source: PickSource,
    start: ModelSource | None,
    config: Path | None,
    method: str | None,
    out: Destination,
    files: dict[str, Path | None],
    *,
    cache: bool,
    cluster: Cluster,
) -> None:
    with Report(quiet=not cluster.leads) as report:
        settings = with_files(_settings(config), files)
        picks = replace(source, wells=settings.crosswell.wells).read()
        inputs = [*source.files, config, *(start.files if start else [])]
        out.check(_RESULT_FILES, inputs)
        report.note(picks.notes)
        start_jax(cache=cache)
        from jaxtomo.programs import preload

        with cluster.joined():
            preload()
            model = start.read() if start else None
            _invert(report, picks, model, settings, method, out, writes=cluster.leads)


def forward(
    medium: ModelSource,
    source: PickSource,
    config: Path | None,
    out: Path,
    *,
    two_point: bool,
    cache: bool,
) -> None:
    check_outputs([out], [*source.files, config, *medium.files])
    check_suffix(out, ".csv", ".csv.gz")
    with Report() as report:
        picks, settings = source.read(), _settings(config)
        report.note(picks.notes)
        start_jax(cache=cache)
        model = medium.read()
        if model.method == "nip" or not isinstance(picks, jt.Picks):
            from jaxtomo.cli.attributes import forward_attributes

            return forward_attributes(report, model, picks, settings, out)
        model, coded = _with_vp_vs(model, settings), rename_phases(picks, settings.phases)
        with report.busy(f"Tracing {len(picks):,} picks ({_COMPILING})"):
            times = np.asarray(
                jt.traveltimes(model, coded, two_point=two_point or settings.two_point)
            )
        reached = np.isfinite(times)
        write_predictions(out, picks, times, np.where(reached, Status.OK, Status.UNREACHED))
        line = f"Modelled {reached.sum():,} of {len(picks):,} picks"
        if (usable := reached & (picks.status == Status.OK)).any():
            residual = (picks.time - times)[usable]
            chi2, rms = np.mean((residual / picks.error[usable]) ** 2), np.mean(residual**2) ** 0.5
            line += f": chi2 {chi2:.2f}, rms {duration(float(rms))}"
            line += "" if usable.sum() == reached.sum() else f" over {usable.sum():,} usable times"
        report.say(f"{line}.", "bold")
        report.unreached(picks.phase[~reached], len(picks))
        report.say(f"Wrote {out}")


def export(medium: ModelSource, out: Path) -> None:
    from jaxtomo.io.velocitygrid import write_grid

    check_outputs([out], medium.files)
    with Report() as report:
        write_grid(out, medium.read())
        report.say(f"Wrote {out}")


def _settings(config: Path | None) -> "jt.Settings":
    return jt.Settings() if config is None else jt.read_settings(config)


def _invert(
    report: Report,
    picks: "jt.Picks",
    start: Any,
    settings: "jt.Settings | None",
    method: str | None,
    out: Destination,
    *,
    writes: bool = True,
) -> "jt.Result":
    # Not before the steps, which leave Python free: two threads that import at once can deadlock.
    begin_loading = once(lambda: in_background(load_writers))

    def progress(iteration: "jt.Iteration") -> None:
        begin_loading()
        report.iteration(iteration)

    with report.busy(f"Inverting {len(picks):,} picks ({_COMPILING})"):
        result = jt.invert(
            picks,
            start,
            settings,
            method=method,
            progress=progress,
            checkpoint=out.checkpoint,
            resume=out.resume,
        )
    if not writes:
        jt.appraisal.posterior(result).on_grid  # noqa: B018  # saving needs every process for this
        return result
    report.note(result.notes)
    result = replace(result, notes=tuple(report.notes))
    report.result(result)
    with report.busy("Saving"):
        names = result.save(out.folder, title=out.title, command=out.command)
    report.say(f"Wrote to {out.folder}: {', '.join(names)}")
    return result


def _with_vp_vs(model: "jt.LayeredModel", settings: "jt.Settings") -> "jt.LayeredModel":
    if model.method != "layered":
        return model
    if len(settings.layers) > len(model.layers):
        raise InputError(
            f"The config has {len(settings.layers)} [[layers]], but the model has "
            f"{len(model.layers)}. Give at most one for each layer, from the top down."
        )
    layers = list(model.layers)
    for index, (layer, own) in enumerate(zip(model.layers, settings.layers, strict=False)):
        if own.vp_vs is not None:
            layers[index] = jt.Layer(layer.mesh, layer.velocity, vp_vs=own.vp_vs, fixed=layer.fixed)
    return model.changed(layers=layers)
