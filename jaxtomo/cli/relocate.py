"""The `relocate` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxtomo.cli.outputs import Force
from jaxtomo.io.files import begins_with, write_text
from jaxtomo.io.inputs import note_inputs

_FOLDER = Path("jaxtomo-relocated")
_PART, _FILES = "relocation", ("picks.csv", "instruments.csv", "model.nc")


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
    from jaxtomo.report.folder import result_folder

    note_inputs(picks, model)
    names = _FILES[: 2 + (model is not None)]
    with Report() as report, result_folder(out) as folder:
        if not folder.names(_PART) and begins_with(out / _FILES[1], "given_x,"):
            folder.adopt(_PART, names)  # They were written without a record.
        folder.check(_PART, names, force=force)
        start_jax(cache=False)
        start: Any = model and jt.read_model(model)
        found = jt.relocate(jt.read_picks(picks), start, phase=phase)
        with folder.staged(force=force) as stage:
            files = [stage(_PART) / name for name in names]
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
        report.say(f"Wrote to {out}: {', '.join(names)}")


def _table(found: Any) -> str:
    """Return the text of instruments.csv."""
    axes = "xz" if found.before.shape[1] == 2 else "xyz"
    names = [form.format(axis) for form in ("given_{}", "{}", "{}_std") for axis in axes]
    columns = *found.before.T, *found.after.T, *found.position_std.T, found.clock, found.clock_std
    rows = (",".join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([",".join([*names, "clock", "clock_std"]), *rows]) + "\n"
