"""The `appraise` command, which loads the library only as it runs."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxtomo.cli.outputs import Accelerator, BlockSize, NoCache, Precision
from jaxtomo.core.errors import InputError


def appraise(
    folder: Annotated[Path, Argument(metavar="DIR", help="The results of `jaxtomo invert`.")],
    resolution: Annotated[
        bool, Option("--resolution", help="The diagonal of the resolution matrix.")
    ] = False,
    point_spread: Annotated[
        str | None, Option(metavar="X,[Y],Z", help="How a spike there is smeared; Z is depth.")
    ] = None,
    checkerboard: Annotated[
        bool, Option("--checkerboard", help="Add checkers to the model, and find them again.")
    ] = False,
    checker_size: Annotated[
        str | None, Option(metavar="X,[Y],Z", help="The sides of a checker.")
    ] = None,
    amplitude: Annotated[
        float | None, Option(metavar="FRACTION", help="Of the checkers; 0.1 by default.")
    ] = None,
    ensemble: Annotated[
        int | None, Option(metavar="N", min=2, help="Invert N times, from other starts and noise.")
    ] = None,
    l_curve: Annotated[
        bool, Option("--l-curve", help="Invert with more and with less smoothing.")
    ] = False,
    effort: Annotated[
        int | None, Option(metavar="N", min=1, help="Redo a large survey's uncertainty closer.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the noise and the starts.")] = 0,
    no_cache: NoCache = False,
    precision: Precision = None,
    block_size: BlockSize = None,
    accelerator: Accelerator = False,
) -> None:
    """Test a result, and add to its report. By default: --resolution --checkerboard."""
    from jaxtomo import appraisal
    from jaxtomo.cli.report import Report
    from jaxtomo.runtime.hardware import Hardware
    from jaxtomo.runtime.startup import use_one_device

    point = _coordinates("--point-spread", point_spread)
    size = _coordinates("--checker-size", checker_size)
    checkerboard = checkerboard or size is not None or amplitude is not None
    if not (resolution or point or checkerboard or ensemble or l_curve or effort):
        resolution = checkerboard = True
    hardware = Hardware(precision, block_size, not no_cache, accelerator)
    hardware.start()

    from jaxtomo.api.checkpoint import finished_run
    from jaxtomo.api.inversion import load_result
    from jaxtomo.appraisal.folder import add_appraisals, read_summary
    from jaxtomo.cli.cores import searches_a_small_line
    from jaxtomo.report.folder import result_folder

    with suppress(InputError):  # `load_result` says what is wrong with the folder.
        inputs = finished_run(folder)[1]
        if searches_a_small_line(inputs.picks, inputs.settings, inputs.method):
            use_one_device()  # The programs that the inversion compiled then serve again.

    with Report() as report, result_folder(folder) as out, hardware.in_use():
        with report.busy(f"Loading {folder}"):
            result = load_result(folder)
        read_summary(folder, result)  # It raises if the folder holds another model.
        names: list[str] = []

        def run(doing: str, test: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
            """Run one appraisal and save it at once, so that Ctrl-C loses no earlier one."""
            with report.busy(doing):
                found = test(result, *arguments, **options)
                names.extend(add_appraisals(out, result, found))
            return found

        def show_weight(weight: float, chi2: float) -> None:
            report.say(f"weight {weight:8.3g}  chi2 {chi2:.3f}")

        def show_member(number: int, chi2: float) -> None:
            report.say(f"member {number:3}  chi2 {chi2:.3f}")

        if point:
            found = run("Spreading a spike", appraisal.point_spread, point)
            report.say(f"The spike keeps {found.found[found.given == 1].max():.1%} of its height.")
        if checkerboard:
            peak = 0.1 if amplitude is None else amplitude
            found = run("Finding checkers", appraisal.checkerboard, size, amplitude=peak, seed=seed)
            sides = " by ".join(f"{side:g}" for side in found.size)
            report.say(f"Checkers of {sides} come back with correlation {found.correlation:.2f}.")
        if resolution or effort:
            found = run("Computing the resolution", appraisal.posterior, effort=effort)
            report.say(f"The picks resolve {found.resolution.sum():,.0f} parameters.")
            report.note([f"The uncertainty is {found.note}."] if found.note else [])
        if l_curve:
            found = run("Following the L-curve", appraisal.l_curve, progress=show_weight)
            if found.corner > 0:
                report.say(f"The corner is at {found.corner:.3g} times the result's weight.")
        if ensemble:
            doing = f"Inverting {ensemble} times"
            run(doing, appraisal.ensemble, ensemble, seed=seed, progress=show_member)
        report.say(f"Wrote to {folder}: {', '.join(dict.fromkeys(names))}")


def _coordinates(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"{option} takes X,Z or X,Y,Z, such as 40,7.5, and not {text!r}.")
    return numbers
