"""The commands and their options. Each loads the library as it runs, so that help is quick."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxtomo.cli.appraise import appraise
from jaxtomo.cli.autopick import autopick
from jaxtomo.cli.devices import check_device
from jaxtomo.cli.difference import difference
from jaxtomo.cli.outputs import (
    Accelerator,
    BlockSize,
    Force,
    NoCache,
    Precision,
    default_folder,
)
from jaxtomo.cli.relocate import relocate
from jaxtomo.core.errors import InputError
from jaxtomo.io.inputs import note_inputs

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

PickFile = Annotated[
    Path, Argument(metavar="PICKS", help="CSV, .sgt, tx.in, tomo2d, .vs, .tom or PyRefra picks.")
]
ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A model.nc, a RAYINVR v.in or a tomo2d mesh.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="Settings, in TOML.")]
Reflector = Annotated[Path | None, Option(metavar="FILE", help="The reflector of a tomo2d mesh.")]
Tolerance = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The time error allowed in meshing a RAYINVR or tomo2d model."),
]
TimeUnit = Annotated[str | None, Option(metavar="UNIT", help="Of the picks: s, ms, us or ns.")]
LengthUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of the positions: m, km, cm, mm or ft.")
]
Error = Annotated[
    float | None, Option(metavar="SECONDS", help="Each pick's error, in place of the file's.")
]
RelativeError = Annotated[
    float | None, Option(metavar="FRACTION", help="A share of each time, added to --error.")
]
Topography = Annotated[
    Path | None, Option(metavar="FILE", help="Rows of x and elevation, for picks with no heights.")
]
Wells = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Well paths, for picks by measured depth.")
]
Layers = Annotated[
    str | None,
    Option(metavar="auto|N", help="How many to find from first arrivals; auto by default."),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxtomo {version('jaxtomo')}")
        raise typer.Exit


@app.callback()
def _jaxtomo(
    _: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Seismic traveltime tomography. Try `jaxtomo demo`, then `jaxtomo invert PICKS`."""


@app.command()
def demo(
    context: typer.Context,
    name: Annotated[
        str, Argument(metavar="[NAME]", help="land, marine, grid, crosswell or nip.")
    ] = "land",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results; jaxtomo-demo[-NAME].")
    ] = None,
    layers: Layers = None,
    force: Force = False,
    no_cache: NoCache = False,
    precision: Precision = None,
    block_size: BlockSize = None,
    accelerator: Accelerator = False,
) -> None:
    """Make a synthetic survey and invert it."""
    from jaxtomo.cli import run

    out = out or Path("jaxtomo-demo" if name == "land" else f"jaxtomo-demo-{name}")
    folder = run.Destination(out, force, title=f"The {name} demo", command=context.obj)
    run.demo(
        name,
        folder,
        layers=layers,
        hardware=run.Hardware(precision, block_size, not no_cache, accelerator),
    )


@app.command()
def invert(
    context: typer.Context,
    picks: Annotated[
        list[Path],
        Argument(metavar="PICKS...", help="CSV, .sgt, tx.in, tomo2d, .vs, .tom or PyRefra picks."),
    ],
    start: Annotated[
        Path | None, Option(metavar="MODEL", help="The starting model; first arrivals need none.")
    ] = None,
    config: Config = None,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="layered (2-D picks), grid (3-D picks), crosswell or nip."),
    ] = None,
    layers: Layers = None,
    geometry: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="line, boreholes, downhole, face, ring, tunnel, water, crooked, map or 3d; "
            "recognised by default.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the results; line-jaxtomo for line.sgt.")
    ] = None,
    reflector: Reflector = None,
    tolerance: Tolerance = None,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    error: Error = None,
    relative_error: RelativeError = None,
    topography: Topography = None,
    wells: Wells = None,
    horizons: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Horizon picks that shape crosswell layers.")
    ] = None,
    logs: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Velocity logs to draw beside the wells.")
    ] = None,
    boreholes: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Velocity logs and depths to interfaces.")
    ] = None,
    s_picks: Annotated[
        Path | None, Option(metavar="FILE", help="First S arrivals on the same line.")
    ] = None,
    baseline: Annotated[
        Path | None, Option(metavar="DIR", help="An earlier result: solve for the change.")
    ] = None,
    anisotropy: Annotated[
        bool, Option("--anisotropy", help="Find horizontal over vertical velocity in each layer.")
    ] = False,
    force: Force = False,
    resume: Annotated[bool, Option("--resume", help="Go on with a run that was stopped.")] = False,
    no_cache: NoCache = False,
    precision: Precision = None,
    block_size: BlockSize = None,
    accelerator: Accelerator = False,
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where process 0 listens for the others.")
    ] = None,
    processes: Annotated[
        int | None, Option(metavar="N", help="How many share the shots; found under SLURM.")
    ] = None,
    process_id: Annotated[int | None, Option(metavar="K", help="This one's, from 0.")] = None,
) -> None:
    """Find the velocities and interfaces that explain the picks."""
    from jaxtomo.api.settings import method_for_files
    from jaxtomo.cli import batch, cores, run
    from jaxtomo.methods import check_name

    note_inputs(*picks)  # The result of one file must not replace another that is yet to be read.
    if method is not None:
        check_name(method)
    if start is None and (reflector is not None or tolerance is not None):
        raise InputError("--reflector and --tolerance apply to a starting model. Add --start.")
    files = {"wells": wells, "horizons": horizons, "logs": logs}
    model = None if start is None else run.ModelSource(start, reflector, tolerance)
    cluster = run.Cluster.of(coordinator, processes, process_id)
    method = method_for_files(method, files)
    hardware = run.Hardware(precision, block_size, not no_cache, accelerator)

    def invert_one(path: Path, folder: Path, report: run.Report) -> object:
        return run.invert(
            run.PickSource(path, time_unit, error, relative_error, topography, files, length_unit),
            model,
            config,
            method,
            run.Destination(folder, force, resume, path.name, context.obj),
            report,
            layers=layers,
            geometry=geometry,
            more=run.MoreData(boreholes, s_picks, baseline, anisotropy),
            hardware=hardware,
            cluster=cluster,
            needs_devices=cluster.count > 1 or (len(picks) > 1 and not cores.are_small(picks)),
        )

    if len(picks) == 1:
        invert_one(picks[0], out or default_folder(picks[0]), run.Report(quiet=not cluster.leads))
    elif s_picks or cluster.count > 1:
        raise InputError("--s-picks and several processes serve one file. Invert each apart.")
    else:
        batch.invert_each(picks, out, invert_one)


app.command()(appraise)
app.command()(difference)
app.command()(autopick)
app.command()(relocate)
app.command()(check_device)


@app.command()
def forward(
    model: ModelFile,
    picks: PickFile,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The picks, plus predicted and status.")],
    config: Config = None,
    two_point: Annotated[
        bool, Option("--two-point", help="Trace a ray to every receiver, however many there are.")
    ] = False,
    tolerance: Tolerance = None,
    reflector: Reflector = None,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    error: Error = None,
    relative_error: RelativeError = None,
    topography: Topography = None,
    wells: Wells = None,
    force: Force = False,
    no_cache: NoCache = False,
    precision: Precision = None,
    block_size: BlockSize = None,
    accelerator: Accelerator = False,
) -> None:
    """Predict the time of every pick in a model."""
    from jaxtomo.cli import run

    source = run.PickSource(
        picks, time_unit, error, relative_error, topography, {"wells": wells}, length_unit
    )
    model_file = run.ModelSource(model, reflector, tolerance)
    run.forward(
        model_file,
        source,
        config,
        out,
        force=force,
        two_point=two_point,
        hardware=run.Hardware(precision, block_size, not no_cache, accelerator),
    )


@app.command()
def picks(
    picks: PickFile,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Convert to .csv, .sgt or a RAYINVR .in.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the gathers.")] = None,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    error: Error = None,
    relative_error: RelativeError = None,
    topography: Topography = None,
    wells: Wells = None,
    force: Force = False,
) -> None:
    """Check a pick file before inverting it, and convert it."""
    from jaxtomo.cli.picks import PickSource, inspect_picks

    source = PickSource(
        picks, time_unit, error, relative_error, topography, {"wells": wells}, length_unit
    )
    inspect_picks(source, out, plot, force)


@app.command()
def export(
    model: ModelFile,
    out: Annotated[
        Path,
        Option(metavar="FILE", help="A .nc grid, .csv, .vtu, .sgy, RAYINVR v.in or tomo2d .smesh."),
    ],
    layers: Annotated[
        int | None, Option(metavar="N", help="For a v.in: split layers until there are this many.")
    ] = None,
    tolerance: Tolerance = None,
    reflector: Reflector = None,
    length_unit: LengthUnit = None,
    force: Force = False,
) -> None:
    """Write a model's velocities for other programs."""
    from jaxtomo.cli import run

    source = run.ModelSource(model, reflector, tolerance)
    run.export(source, out, length_unit, layers=layers, force=force)
