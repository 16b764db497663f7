"""The `relocate` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxtomo.cli.outputs import Force, check_outputs, refuse_overwrite

_FOLDER = Path("jaxtomo-relocated")
_FILES = "picks.csv", "instruments.csv", "model.nc"


def relocate(
    picks: Annotated[Path, Argument(metavar="PICKS", help="Picks that include the direct wave.")],
    model: Annotated[
        Path | None, Option(metavar="FILE", help="A model on whose seafloor the instruments stay.")
    ] = None,
    phase: Annotated[
        str | None, Option(metavar="CODE", help="The direct wave's; direct, 1.1, 1.2, P1u or P1d.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the results.")] = _FOLDER,
    force: Force = False,
) -> None:
    """Find ocean-bottom instruments, their clock offsets and the water's velocity."""
    import jaxtomo as jt
    from jaxtomo.cli.report import Report, duration
    from jaxtomo.cli.run import start_jax
    from jaxtomo.io.files import write_text

    files = [out / name for name in _FILES[: 2 + (model is not None)]]
    check_outputs(files, [picks, model])
    refuse_overwrite(files, force)
    start_jax(cache=False)
    with Report() as report:
        start: Any = model and jt.read_model(model)
        found = jt.relocate(jt.read_picks(picks), start, phase=phase)
        report.note(jt.write_picks(files[0], found.picks))
        write_text(files[1], _table(found))
        if found.model is not None:
            jt.write_model(files[2], found.model)
        shift = found.after - found.before
        report.say(
            f"Moved {len(shift)} instruments, by {shift[:, 0].mean():+.3g} in x on average and by "
            f"at most {(shift**2).sum(axis=1).max() ** 0.5:.3g}. Their clocks were off by at most "
            f"{duration(abs(found.clock).max())}. The water's velocity is "
            f"{found.water_velocity:.5g} +- {found.water_velocity_std:.2g}."
        )
        before, after = duration(found.rms_before), duration(found.rms_after)
        report.say(f"The direct wave's rms went from {before} to {after}.", "bold")
        report.say(f"Wrote to {out}: {', '.join(file.name for file in files)}")


def _table(found: Any) -> str:
    """Return the text of instruments.csv."""
    axes = "xz" if found.before.shape[1] == 2 else "xyz"
    names = [form.format(axis) for form in ("given_{}", "{}", "{}_std") for axis in axes]
    columns = *found.before.T, *found.after.T, *found.position_std.T, found.clock, found.clock_std
    rows = (",".join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([",".join([*names, "clock", "clock_std"]), *rows]) + "\n"
