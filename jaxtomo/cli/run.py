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
from jaxtomo.cli.outputs import Destination, check_outputs, check_suffix, refuse_overwrite
from jaxtomo.cli.picks import PickSource
from jaxtomo.cli.report import Report
from jaxtomo.core.errors import InputError
from jaxtomo.core.units import check_length_unit, stated_unit
from jaxtomo.io.files import write_text
from jaxtomo.methods import demos_with, figures_of, method_for, method_named
from jaxtomo.report import DATA_FILES
from jaxtomo.runtime.cluster import Cluster
from jaxtomo.runtime.hardware import Hardware
from jaxtomo.runtime.process import import_in_background
from jaxtomo.runtime.programs import preload
from jaxtomo.runtime.startup import start_jax, use_one_device

_RESULT_FILES = (*DATA_FILES, "section.png", "report.html")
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


def demo(name: str, out: Destination, *, layers: str | None, hardware: Hardware) -> None:
    make = (demos := demos_with(name)).SURVEYS[name]
    names = "true.nc", "picks.csv", "start.nc", "true.png"
    out.check([*names, *_RESULT_FILES], [])
    truth, picks, start, picture = (out.folder / name for name in names)
    start_jax(cache=hardware.cache)
    with Report() as report, hardware.in_use():
        with report.busy(f"Making the {name} survey ({_COMPILING})"):
            survey = make()
        jt.write_model(truth, survey.truth)
        jt.write_picks(picks, survey.picks)
        written = [picks, truth, picture]
        if survey.start is not None:
            jt.write_model(start, survey.start)
            written.append(start)
        settings = jt.Settings(**vars(survey.settings)) if survey.settings else jt.Settings()
        settings = _with_layers(settings, layers, survey.start is not None, out)
        result = _invert(report, survey.picks, survey.start, settings, survey.truth.method, out)
        if figures := figures_of(survey.truth.method):
            jt.plot.save_figure(picture, figures.true_figure(result, survey.truth))
        report.say(f"The survey is there too: {', '.join(path.name for path in written)}")
        for line in demos.compare(result, survey.truth):
            report.say(line)


def invert(
    source: PickSource,
    start: ModelSource | None,
    config: Path | None,
    method: str | None,
    out: Destination,
    report: Report,
    *,
    layers: str | None,
    hardware: Hardware,
    cluster: Cluster,
    more: MoreData,
    geometry: Any = None,
    needs_devices: bool = False,
) -> "jt.Result":
    with report:
        settings = with_files(_settings(config), source.named_files)
        settings = _with_layers(settings, layers, bool(start or more.baseline), out)
        settings = replace(settings, geometry=geometry or settings.geometry)
        settings = replace(settings, anisotropy=more.anisotropy or settings.anisotropy)
        picks = source.read(settings)
        others = more.read(source, picks)
        inputs = [*source.files, *more.files, config, *(start.files if start else [])]
        out.check(_RESULT_FILES, inputs)
        report.note(picks.notes)
        start_jax(cache=hardware.cache)
        if not needs_devices and searches_a_small_line(picks, settings, method):
            use_one_device()
        with cluster.joined(), hardware.in_use():
            preload()
            model = start.read(picks) if start else None
            return _invert(
                report, picks, model, settings, method, out, writes=cluster.leads, **others
            )


def forward(
    model_file: ModelSource,
    source: PickSource,
    config: Path | None,
    out: Path,
    *,
    two_point: bool,
    hardware: Hardware,
) -> None:
    check_outputs([out], [*source.files, config, *model_file.files])
    check_suffix(out, ".csv", ".csv.gz")
    with Report() as report:
        picks = source.read(settings := _settings(config))
        report.note(picks.notes)
        start_jax(cache=hardware.cache)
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

    check_outputs([out], model_file.files)
    if layers is not None and out.suffix.lower() != ".in":
        raise InputError("--layers applies to a RAYINVR model. Leave it out, or write a v.in.")
    with Report() as report:
        if out.suffix.lower() in (".in", ".smesh"):
            _export_with_times(report, model_file, out, layers, force)
        else:
            write_grid(out, model_file.read(), check_length_unit(unit or model_file.length_unit))
            report.say(f"Wrote {out}")


def _export_with_times(
    report: Report, model_file: ModelSource, out: Path, layers: int | None, force: bool
) -> None:
    """Write the model for RAYINVR or tomo2d, and print the error in time that this costs."""
    start_jax(cache=True)
    model = model_file.read()
    converted = method_named(model.method).export_model(out, model, layers)
    check_outputs([*converted.files], model_file.files)
    refuse_overwrite([*converted.files], force)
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
    settings: jt.Settings, layers: str | None, has_start: bool, out: Destination
) -> jt.Settings:
    """Apply --layers. Without it, layers are sought unless something else gives the structure."""
    from jaxtomo.api.checkpoint import layer_count_in

    count: Any = int(layers) if layers and layers.isdecimal() else layers
    if count is None and settings.layer_count is None:
        if out.resume and (out.checkpoint / "inputs.npz").exists():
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
    out: Destination,
    *,
    writes: bool = True,
    **others: Any,
) -> "jt.Result":
    """Invert while printing the progress, and save the result if this process `writes`."""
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
            resume=out.resume,
            **others,
        )
    if not writes:
        # The process that saves computes the posterior, and all the others must take part.
        _ = jt.appraisal.posterior(result).on_grid
        return result
    report.note(result.notes)
    result = replace(result, notes=tuple(report.notes))
    report.result(result)
    with report.busy("Saving"):
        names = result.save(out.folder, title=out.title, command=out.command)
    report.findings(result)
    report.say(f"Wrote to {out.folder}: {', '.join(names)}")
    return result
