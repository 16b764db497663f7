"""The commands that need JAX: each checks its outputs, calls the library and prints.

No model is imported at the top, so that cached programs can load while the library is imported.
"""

from dataclasses import dataclass, replace
from functools import cache as once
from pathlib import Path
from typing import Any

import jaxtomo as jt
from jaxtomo.api.picks import write_predictions
from jaxtomo.api.settings import describe_a_structure, with_files
from jaxtomo.cli.cores import searches_a_small_line
from jaxtomo.cli.destination import Destination, RunFolder
from jaxtomo.cli.outputs import check_suffix, writing
from jaxtomo.cli.picks import PickSource
from jaxtomo.cli.report import Report
from jaxtomo.core.errors import InputError
from jaxtomo.core.units import check_length_unit, stated_unit
from jaxtomo.io.checkpoint_files import INPUTS
from jaxtomo.io.files import write_text
from jaxtomo.io.folder import names_in
from jaxtomo.io.inputs import note_inputs
from jaxtomo.methods import demos_with, figures_of, method_for, method_named
from jaxtomo.report.folder import RESULT, SURVEY, SURVEY_FILES
from jaxtomo.runtime.cluster import Cluster
from jaxtomo.runtime.hardware import Hardware
from jaxtomo.runtime.process import import_in_background
from jaxtomo.runtime.programs import preload
from jaxtomo.runtime.startup import start_jax, use_one_device

_FOR_SAVING = "h5netcdf", "h5netcdf.legacyapi", "h5py", "contourpy", "jaxtomo.api.saving"
"""The modules that are imported in the background during an inversion, for saving it."""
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

    @property
    def length_unit(self) -> str:
        from jaxtomo.io.models.netcdf import is_netcdf, length_unit_in

        return length_unit_in(self.path) if is_netcdf(self.path) else ""

    def read(self, picks: Any = None) -> Any:
        """Read the model, and refuse it if it states another unit of length than `picks` do."""
        if (theirs := stated_unit(picks)) and self.length_unit not in ("", theirs):
            raise InputError(
                f"{self.path} is in {self.length_unit}, but the picks are in {theirs}. Convert the "
                "positions of the picks."
            )
        return jt.read_model(self.path, tolerance=self.tolerance, reflector=self.reflector)


@dataclass(frozen=True)
class MoreData:
    """The options that add data or unknowns to an inversion."""

    boreholes: Path | None = None
    s_picks: Path | None = None
    baseline: Path | None = None
    anisotropy: bool = False

    @property
    def files(self) -> list[Path | None]:
        return [self.boreholes, self.s_picks, self.baseline and self.baseline / "model.nc"]

    def read(self, source: PickSource, picks: Any) -> dict[str, Any]:
        """Return the arguments of `invert`. S picks are read with the options of the P picks."""
        return {
            "boreholes": self.boreholes and jt.read_boreholes(self.boreholes, stated_unit(picks)),
            "s_picks": self.s_picks and replace(source, path=self.s_picks).read(),
            "baseline": self.baseline,
        }


def demo(name: str, to: Destination, *, layers: str | None, hardware: Hardware) -> None:
    make = (demos := demos_with(name)).SURVEYS[name]
    hardware.start()
    with Report() as report, to.opened() as out, hardware.in_use():
        out.folder.check(SURVEY, SURVEY_FILES, force=to.force)
        out.check()
        with report.busy(f"Making the {name} survey ({_COMPILING})"):
            survey = make()
        settings = jt.Settings(**vars(survey.settings)) if survey.settings else jt.Settings()
        settings = _with_layers(settings, layers, survey.start is not None, out)
        result = _invert(report, survey.picks, survey.start, settings, survey.truth.method, out)
        with out.staged(result) as stage:
            names = _write(report, result, stage(RESULT), to)
            picks, truth, picture, start = (stage(SURVEY) / name for name in SURVEY_FILES)
            jt.write_model(truth, survey.truth)
            jt.write_picks(picks, survey.picks)
            if survey.start is not None:
                jt.write_model(start, survey.start)
            if figures := figures_of(survey.truth.method):
                jt.plot.save_figure(picture, figures.true_figure(result, survey.truth))
            written = names_in(stage(SURVEY))
        report.findings(result)
        report.say(f"Wrote to {to.folder}: {', '.join(names)}")
        report.say(f"The survey is there too: {', '.join(written)}")
        for line in demos.compare(result, survey.truth):
            report.say(line)


def invert(
    source: PickSource,
    start: ModelSource | None,
    config: Path | None,
    method: str | None,
    to: Destination,
    report: Report,
    *,
    layers: str | None,
    hardware: Hardware,
    cluster: Cluster,
    more: MoreData,
    geometry: Any = None,
    needs_devices: bool = False,
) -> "jt.Result":
    with report, to.opened(writes=cluster.leads) as out:
        settings = with_files(_settings(config), source.named_files)
        settings = _with_layers(settings, layers, bool(start or more.baseline), out)
        settings = replace(settings, geometry=geometry or settings.geometry)
        settings = replace(settings, anisotropy=more.anisotropy or settings.anisotropy)
        picks = source.read(settings)
        others = more.read(source, picks)
        note_inputs(*more.files, *(start.files if start else []))  # These are read later.
        out.check()
        report.note(picks.notes)
        hardware.start()
        if not needs_devices and searches_a_small_line(picks, settings, method):
            use_one_device()
        with cluster.joined(), hardware.in_use():
            preload()
            model = start.read(picks) if start else None
            result = _invert(report, picks, model, settings, method, out, **others)
            if not cluster.leads:
                # The process that saves computes the posterior, and all the others must take part.
                _ = jt.appraisal.posterior(result).on_grid
                return result
            if out.holds(result):
                done = f"{to.folder} holds this result already, so nothing was written."
            else:
                with out.staged(result) as stage:
                    names = _write(report, result, stage(RESULT), to)
                done = f"Wrote to {to.folder}: {', '.join(names)}"
            report.findings(result)
            report.say(done)
            return result


def forward(
    model_file: ModelSource,
    source: PickSource,
    config: Path | None,
    out: Path,
    *,
    force: bool,
    two_point: bool,
    hardware: Hardware,
) -> None:
    with Report() as report:
        with writing([out], [*source.files, config, *model_file.files], force):
            check_suffix(out, ".csv", ".csv.gz")
            picks = source.read(settings := _settings(config))
            report.note(picks.notes)
            hardware.start()
            model = model_file.read(picks)
            settings = replace(settings, two_point=two_point or settings.two_point)
            with hardware.in_use(), report.busy(f"Tracing {len(picks):,} picks ({_COMPILING})"):
                found = method_for(model.method, picks).predict(model, picks, settings)
            write_predictions(out, picks, found.predicted, found.status, found.columns)
        report.prediction(picks, found)
        report.say(f"Wrote {out}")


def export(
    model_file: ModelSource, out: Path, unit: str | None, *, layers: int | None, force: bool
) -> None:
    from jaxtomo.api.models import write_grid

    if layers is not None and out.suffix.lower() != ".in":
        raise InputError("--layers applies to a RAYINVR model. Leave it out, or write a v.in.")
    with Report() as report:
        unit = check_length_unit(unit or model_file.length_unit)
        if out.suffix.lower() in (".in", ".smesh"):
            _export_with_times(report, model_file, out, unit, layers, force)
        else:
            with writing([out], model_file.files, force):
                write_grid(out, model_file.read(), unit)
            report.say(f"Wrote {out}")


def _export_with_times(
    report: Report, model_file: ModelSource, out: Path, unit: str, layers: int | None, force: bool
) -> None:
    """Write the model for RAYINVR or tomo2d, and print the error in time that this costs."""
    with writing([out], model_file.files, force):
        start_jax(cache=True)
        model = model_file.read()
        converted = method_named(model.method).export_model(out, model, layers, unit)
        for path, text in converted.files.items():
            write_text(path, text)
    report.note(converted.notes)
    report.say(f"Wrote {', '.join(map(str, converted.files))}")
    with report.busy(f"Tracing rays in both models ({_COMPILING})"):
        error = converted.time_error(jt.read_model(out))
    report.say(error, "bold")


def _settings(config: Path | None) -> jt.Settings:
    return jt.Settings() if config is None else jt.read_settings(config)


def _with_layers(
    settings: jt.Settings, layers: str | None, has_start: bool, out: RunFolder
) -> jt.Settings:
    """Apply --layers. Without it, layers are sought unless something else gives the structure."""
    from jaxtomo.api.checkpoint import layer_count_in

    count: Any = int(layers) if layers and layers.isdecimal() else layers
    if count is None and settings.layer_count is None:
        if out.options.resume and (out.checkpoint / INPUTS).exists():
            count = layer_count_in(out.checkpoint)
        elif not (has_start or describe_a_structure(settings)):
            count = "auto"
    return settings if count is None else replace(settings, layer_count=count)


def _invert(
    report: Report,
    picks: jt.Picks,
    start: Any,
    settings: jt.Settings | None,
    method: str | None,
    out: RunFolder,
    **others: Any,
) -> "jt.Result":
    """Invert while printing the progress and the fit."""
    # Wait for the steps, which leave Python idle: two threads that import at once can deadlock.
    begin_loading = once(lambda: import_in_background(_FOR_SAVING))

    def progress(iteration: Any) -> None:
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
            resume=out.options.resume,
            **others,
        )
    report.note(result.notes)
    result = replace(result, notes=tuple(report.notes))
    report.result(result)
    return result


def _write(report: Report, result: "jt.Result", place: Path, to: Destination) -> list[str]:
    from jaxtomo.api.saving import write_result

    with report.busy("Saving"):
        return write_result(result, place, to.title, to.command)
