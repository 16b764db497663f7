"""The `appraise` command, which loads the library only as it runs."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
    no_cache: Annotated[
        bool, Option("--no-cache", help="Neither read nor keep compiled programs.")
    ] = False,
) -> None:
    """Test a result, and add to its report. By default: --resolution --checkerboard."""
    from jaxtomo import appraisal
    from jaxtomo.cli.outputs import check_outputs
    from jaxtomo.cli.report import Report
    from jaxtomo.runtime.startup import start_jax

    point, size = _numbers("--point-spread", point_spread), _numbers("--checker-size", checker_size)
    checkerboard = checkerboard or size is not None or amplitude is not None
    if not (resolution or point or checkerboard or ensemble or l_curve or effort):
        resolution = checkerboard = True
    check_outputs([folder / "report.html"], [])
    start_jax(cache=not no_cache)

    from jaxtomo.api.inversion import load_result
    from jaxtomo.appraisal.folder import summary_of

    with Report() as report:
        with report.busy(f"Loading {folder}"):
            result = load_result(folder)
        summary_of(folder, result)
        names: dict[str, None] = {}

        def run(doing: str, make: Callable[[], Any]) -> Any:
            """Each is saved as it is done, so that Ctrl-C loses only the last."""
            with report.busy(doing):
                found = make()
                names.update(dict.fromkeys(appraisal.save(folder, result, found)))
            return found

        if point:
            found = run("Spreading a spike", lambda: appraisal.point_spread(result, point))
            report.say(f"The spike keeps {found.found[found.given == 1].max():.1%} of its height.")
        if checkerboard:
            height = 0.1 if amplitude is None else amplitude
            found = run(
                "Finding checkers",
                lambda: appraisal.checkerboard(result, size, amplitude=height, seed=seed),
            )
            sides = " by ".join(f"{side:g}" for side in found.size)
            report.say(f"Checkers of {sides} come back with correlation {found.correlation:.2f}.")
        if resolution or effort:
            found = run(
                "Computing the resolution", lambda: appraisal.posterior(result, effort=effort)
            )
            report.say(f"The picks resolve {found.resolution.sum():,.0f} parameters.")
            report.note([f"The uncertainty is {found.note}."] if found.note else [])
        if l_curve:
            found = run(
                "Following the L-curve",
                lambda: appraisal.l_curve(
                    result,
                    progress=lambda at, chi2: report.say(f"weight {at:8.3g}  chi2 {chi2:.3f}"),
                ),
            )
            if found.corner > 0:
                report.say(f"The corner is at {found.corner:.3g} times the result's weight.")
        if ensemble:
            run(
                f"Inverting {ensemble} times",
                lambda: appraisal.ensemble(
                    result,
                    ensemble,
                    seed=seed,
                    progress=lambda number, chi2: report.say(f"member {number:3}  chi2 {chi2:.3f}"),
                ),
            )
        report.say(f"Wrote to {folder}: {', '.join(names)}")


def _numbers(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"{option} takes X,Z or X,Y,Z, such as 40,7.5, and not {text!r}.")
    return numbers
