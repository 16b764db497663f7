"""What only crosswell surveys need of the command line: their files, and `jaxtomo difference`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxtomo as jt
from jaxtomo.cli.outputs import check_outputs, spare
from jaxtomo.errors import InputError

_FILES = "difference.nc", "difference.png", "difference_slices.png"


def with_files(settings: "jt.Settings", files: dict[str, Path | None]) -> "jt.Settings":
    """`settings` with the files that options name, and all its files as absolute paths."""
    named = {
        key: files.get(key) or getattr(settings.crosswell, key)
        for key in ("horizons", "wells", "logs")
    }
    paths: Any = {key: os.path.abspath(path) for key, path in named.items() if path}
    return replace(settings, crosswell=replace(settings.crosswell, **paths))


def method_for(method: str | None, files: dict[str, Path | None]) -> str | None:
    """Horizons and logs imply the crosswell method, since no other reads them."""
    given = [f"--{key}" for key in ("horizons", "logs") if files.get(key)]
    if given and method not in (None, "crosswell"):
        raise InputError(f"{given[0]} is for the crosswell method, not for {method}. Leave it out.")
    return "crosswell" if given else method


def difference(
    before: Annotated[
        Path, Argument(metavar="BEFORE", help="The results of the earlier survey, or its model.nc.")
    ],
    after: Annotated[Path, Argument(metavar="AFTER", help="Those of the later survey.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the results.")] = Path(
        "jaxtomo-difference"
    ),
    picks: Annotated[
        Path | None, Option(metavar="FILE", help="Picks that trace the wells; those of AFTER.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Overwrite what is there already.")] = False,
) -> None:
    """Show how velocity changed between two crosswell surveys."""
    import numpy as np

    from jaxtomo.cli.report import Report
    from jaxtomo.io.models.crosswell import difference_variables
    from jaxtomo.io.variables import table, write_table
    from jaxtomo.plot.crosswell import Scene, sections_figure, slices_figure
    from jaxtomo.plot.frame import save_figure

    paths = [path / "model.nc" if path.is_dir() else path for path in (before, after)]
    picks = picks or paths[1].with_name("residuals.csv")
    check_outputs([out / name for name in _FILES], [*paths, picks])
    spare([out / name for name in _FILES], force)
    first, second = (_read(path) for path in paths)
    if first.planar != second.planar:
        raise InputError(f"One of {paths[0]} and {paths[1]} is 2-D and the other 3-D.")
    if not picks.exists():
        raise InputError(f"{picks} does not exist, so the wells are unknown. Give --picks.")
    scene = Scene.around(jt.read_picks(picks, time_unit="s"), first)
    change, points = scene.change(second), np.concatenate(list(scene.panels.values()), axis=1)
    values = change.at(*points)
    if np.isnan(values).all():
        raise InputError(f"{paths[0]} and {paths[1]} share no ground between the wells of {picks}.")
    attributes = {"title": "jaxtomo velocity difference", "Conventions": "CF-1.7"}
    variables = table(difference_variables(first, second))
    write_table(out / _FILES[0], variables, attributes, {"z": {"positive": "down"}})
    save_figure(out / _FILES[1], sections_figure(scene, change))
    if not first.planar:
        save_figure(out / _FILES[2], slices_figure(scene, change))
    with Report() as report:
        if first.surfaces != second.surfaces:
            report.warn(
                "the two models have different layers, which shows as stripes. Invert the later "
                f"survey with --start {paths[0]}."
            )
        peak = np.nanargmax(np.abs(values))
        place = points.reshape(3, -1)[:: 2 if first.planar else 1, peak]
        report.say(
            f"Between the wells, velocity changes by {np.sqrt(np.nanmean(values**2)):.2f} % rms, "
            f"and most at ({', '.join(f'{a:.2f}' for a in place)}): {values.flat[peak]:+.1f} %.",
            "bold",
        )
        report.say(f"Wrote to {out}: {', '.join(_FILES[: 2 if first.planar else 3])}")


def _read(path: Path) -> Any:
    model = jt.read_model(path)
    if model.method != "crosswell":
        raise InputError(
            f"{path} is a {model.method} model, but `difference` compares crosswell models. "
            "Subtract the velocity.nc files instead."
        )
    return model
