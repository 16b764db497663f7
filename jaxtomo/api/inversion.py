"""The inversion of picks by any method. Whatever is not set is chosen from the picks."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import jax
import numpy as np

from jaxtomo.api.checkpoint import Checkpoint, Inputs, earlier_inputs, finished_run
from jaxtomo.api.geometry import default_method, on_the_map, refuse_unhonoured
from jaxtomo.api.other_data import other_data, with_baseline_errors, with_s_picks
from jaxtomo.api.screening import for_given_picks, screened, start_for
from jaxtomo.api.settings import refuse_unread
from jaxtomo.appraisal.checks import warnings_of
from jaxtomo.appraisal.uncertainty import appraised_grid
from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.core.other_data import OtherData
from jaxtomo.core.picks import Picks
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.settings import Stage
from jaxtomo.inverse.inversion import BaseInversion
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Iteration, Progress, run_stages
from jaxtomo.inverse.structures import Candidate, Run, rank, run_all
from jaxtomo.io.models.variables import Table
from jaxtomo.methods import Settings, check_name, method_for
from jaxtomo.runtime.blocks import naming_the_block_size
from jaxtomo.runtime.sharding import gather_from_processes

_log = logging.getLogger("jaxtomo")


@refusing_tracers
class Inversion(BaseInversion):
    """An inversion with fixed picks, mesh and prior, which runs when it is called.

    The call works under `jax.jit` and `jax.vmap`. Make one with `Inversion.of`, or take
    `Result.inversion` for the last stage of a run. The "unknowns" are the vector that the solver
    works on: the free parameters in transformed form, and the statics.

    Attributes:
        observed: The picked times in seconds, in the order of the picks, less the delay of any shot
            that `invert` corrected. Where a pick has more data than its time, it has a row of them.
        problem: The forward operator, the data and their errors, in the solver's order.
        objective: The prior with its weight, the noise level and the threshold of the robust norm.
        mean: The unknowns of the prior mean.
        fitted: The unknowns of the model at which this inversion was made.
        template: A model that supplies everything except the parameters and the delays.
        columns: The index of each model parameter in the forward operator's state vector.
        origin: The offset that is added to that entry of the state to give each parameter.
        delays: For each set of statics, the index among the unknowns of each sensor's delay.
        rows: For each datum of `problem`, its index in the flattened `observed`.
    """

    @classmethod
    def of(
        cls,
        picks: Any,
        start: Model | None = None,
        settings: Settings | None = None,
        *,
        method: str | None = None,
        s_picks: Picks | None = None,
        boreholes: Boreholes | None = None,
        baseline: "Result | str | os.PathLike[str] | None" = None,
    ) -> "Inversion":
        """Prepare an inversion on the mesh of `start`, with `start` as the prior mean.

        Whatever `settings` leaves open of the prior is chosen from the picks once, here. Since
        a call may bring other times, the picks are not screened for bad shots, and the default norm
        is least squares.

        Args:
            picks: The picks to invert, as for `invert`.
            start: The starting model. By default it is made from the picks, as for `invert`.
            settings: The settings, as for `invert`. Only the last stage is used, without its
                refinement and its number of iterations.
            method: The name of the method, as for `invert`.
            s_picks: First S arrivals, as for `invert`. Their times follow the others in `observed`.
            boreholes: Velocity logs and depths to interfaces, as for `invert`.
            baseline: An earlier result, as for `invert`.

        Returns:
            An inversion that has taken no steps yet. Call it to invert.

        Raises:
            InputError: If the picks, the start and the settings do not suit each other.
        """
        start, other = other_data(picks, start, boreholes, baseline)
        setup = set_up(with_s_picks(picks, s_picks), start, settings, method, other)
        last = (setup.settings.stages or (Stage(),))[-1]
        stages = (replace(last, iterations=0, refine=False),)
        setup = replace(setup, settings=replace(setup.settings, stages=stages))
        return cls.after(setup, run_stages(setup))


@refusing_tracers
@dataclass(frozen=True, eq=False, repr=False)
class Result(BaseResult):
    """The model that `invert` found, and how well it explains the picks.

    Attributes:
        model: The fitted model. Its statics, if any, include the delays of corrected shots.
        picks: The picks as they were given.
        predicted: The time of each pick in seconds; `inf` if it was set aside or is not reached.
        status: The `Status` of each pick.
        coverage: The length of ray per unit area, or per unit volume. A layered model has an array
            for each layer, with a value around each node.
        rays: Polylines along the rays of some picks, for drawing. The key is the pick's row.
        history: The fit at the start of each stage and after each step.
        settings: The settings, with the mesh spacing, stages, bounds and statics that were chosen.
        priors: The prior and the noise level of each stage.
        notes: What was assumed, for the user to check.
        seconds: How long the inversion took, including compilation.
        inversion: The last stage's mesh and prior, for further inversions and for appraisal.
        columns: Further values that the method finds for each pick, by name.
        misfit: The residuals divided by the stated errors, with a row for each pick, if a pick has
            more data than its time. Otherwise it is None.
        structures: With `layers="auto"`, the structures that were tried, from the chosen one down.
            Each has a `name`, a `log_evidence` less that of the first, a `probability` and a
            `chi2`. The runner-up, and any other that is probable, has a `result` too.
        boreholes: If any were given, the `data` as they were fitted, the `predicted` velocity or
            depth of each row, and its `misfit` in errors.
        stop: Why the last stage ended, as a `Stop`. `converged` says whether that is `CONVERGED`.
    """

    settings: Settings
    inversion: Inversion | None = None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on whatever looks wrong with the result. They need its posterior."""
        return warnings_of(self)

    @cached_property
    def _appraised(self) -> Table:  # pyright: ignore[reportIncompatibleMethodOverride]
        return appraised_grid(self)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        title: str = "",
        command: str = "",
        uncertainty: bool = True,
    ) -> list[str]:
        """Write the model, the residuals, the figures and the report to a folder.

        Args:
            folder: Where to write. Files of an earlier result are replaced, and its appraisals are
                removed.
            title: The title of the report, such as the name of the pick file.
            command: The command that made the result, for the report to quote.
            uncertainty: Whether to compute the posterior standard deviation.

        Returns:
            The names of the files that were written.
        """
        from jaxtomo.api.saving import save_result  # Only saving needs matplotlib.

        return save_result(self, folder, title, command, uncertainty)


def invert(
    picks: Any,
    start: Model | None = None,
    settings: Settings | None = None,
    *,
    method: str | None = None,
    layers: Literal["auto"] | int | None = None,
    progress: Callable[[Iteration], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    s_picks: Picks | None = None,
    boreholes: Boreholes | None = None,
    baseline: "Result | str | os.PathLike[str] | None" = None,
) -> Result:
    """Find a model that explains the picks.

    The picks are checked first. A mistimed shot is corrected, any other bad shot is set aside,
    repeated rows count once, and blunders make the norm robust. See `Result.bad_shots`.

    Args:
        picks: `Picks`, or `nip.Attributes` for the nip method.
        start: The starting model. First arrivals need none. Later phases need its layers, or those
            of `settings.layers`.
        settings: The mesh, the prior, the stages and the rest. Whatever is not set is chosen from
            the picks.
        method: `"layered"`, `"grid"`, `"crosswell"` or `"nip"`. By default it is the method of
            `start`. Without a start it is `"layered"` for picks along a line, `"grid"` for picks in
            3-D, and `"nip"` for `nip.Attributes`.
        layers: The number of layers to find from first arrivals along a line, from 1 to 4. With
            `"auto"`, several structures are inverted and the evidence chooses one. It replaces
            `settings.layer_count`. With neither, and no start, there is one smooth layer.
        progress: A function that is called at the start of each stage and after each step, with the
            new entry of `Result.history`.
        checkpoint: A folder in which to save the state after each step.
        resume: Whether to continue from `checkpoint`, if it holds a run of the same arguments.
        s_picks: First S arrivals on the same line. They are appended to the picks with the phase
            `"first_s"`, and Vp/Vs is found as well.
        boreholes: Velocity logs and depths to interfaces, which are fitted too and shape the start.
        baseline: An earlier result on the same line, or its folder. The change from its model is
            then found, and the picks' errors include those of its own.

    Returns:
        The model, the predicted times and the history of the fit.

    Raises:
        InputError: If the picks, the start and the settings do not suit each other, if the errors
            are about as large as the times, or if `resume` has no `checkpoint`, or one of other
            arguments.

    Examples:
        >>> sources = [(x, 0) for x in range(2, 120, 20) for _ in range(24)]  # 6 shots
        >>> receivers = [(x, 0) for x in range(0, 120, 5)] * 6  # 24 geophones
        >>> picks = jt.Picks(sources, receivers)
        >>> times = np.arcsinh(picks.distance / 20) / 25  # exact for v = 500 + 50 z, in m/s
        >>> result = jt.invert(picks.changed(time=times, error=0.001))
        >>> result.picks_modelled, result.chi2 < 1
        (144, True)
        >>> round(float(result.model.velocity_at(60, 10)), -2)
        1000.0
    """
    began, settings = time.perf_counter(), settings or Settings()
    settings = settings if layers is None else replace(settings, layer_count=layers)
    start, other = other_data(picks, start, boreholes, baseline)
    picks = on_the_map(with_s_picks(picks, s_picks), settings)
    # A run goes on as it began, whatever this version would choose.
    earlier = earlier_inputs(checkpoint) if resume and checkpoint is not None else None
    if earlier and np.array_equal(earlier.picks.time, picks.time, equal_nan=True):
        screening = earlier.screening
    else:
        screening = screened(picks, settings)
    settings = replace(settings, norm=settings.norm or screening.norm)
    name = _method_name(screening.applied_to(picks), start, settings, method)
    inputs = Inputs(picks, start, settings, name, other, screening)
    return _run(inputs, began, progress, checkpoint, resume)


@naming_the_block_size()
def _run(
    inputs: Inputs,
    began: float,
    progress: Callable[[Iteration], None] | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
) -> Result:
    """Invert each structure that the inputs call for, and return the most probable."""
    if resume and checkpoint is None:
        raise InputError("To resume, give the folder of the `checkpoint`.")
    folder = None if checkpoint is None else Checkpoint(checkpoint, inputs)
    picks, candidates = _candidates(inputs)
    done = [folder.read(n) if folder and resume else None for n in range(len(candidates))]
    if folder:
        for earlier in done:
            _require_agreement(folder.key, earlier)

    def run(number: int, report: Callable[[Iteration], None], hopeless: Callable) -> Run:
        def named(fit: Iteration) -> None:
            report(replace(fit, structure=candidates[number].name))

        def save(progress: Progress) -> None:
            if folder and jax.process_index() == 0:
                folder.write(progress, number)

        setup = candidates[number].set_up()
        return setup, run_stages(setup, named, save, done[number], hopeless)

    def result_of(number: int) -> Result:
        (setup, outcome), candidate = runs[number], candidates[number]
        history = (replace(fit, structure=candidate.name) for fit in outcome.progress.history)
        return Result(
            **vars(for_given_picks(inputs.screening, setup.finish(outcome.model), picks)),
            picks=picks,
            history=tuple(history),
            settings=Settings(**vars(candidate.settings or setup.settings)),
            priors=outcome.progress.priors,
            notes=setup.notes,
            inversion=Inversion.after(setup, outcome),
            seconds=0.0,
            _linearised=outcome.here,
            _baseline=inputs.other.baseline,
            _screening=inputs.screening,
            stop=outcome.stop,
        )

    runs = run_all([partial(run, n) for n in range(len(candidates))], progress or (lambda _: None))
    best, structures = rank(candidates, runs, result_of) if len(runs) > 1 else (result_of(0), ())
    return replace(best, structures=structures, seconds=time.perf_counter() - began)


def set_up(
    picks: Any,
    start: Model | None,
    settings: Settings | None,
    method: str | None,
    other: OtherData | None = None,
) -> Setup:
    """Prepare the inversion of a single structure."""
    settings = settings or Settings()
    name = _method_name(picks := on_the_map(picks, settings), start, settings, method)
    _, candidates = _candidates(Inputs(picks, start, settings, name, other or OtherData()))
    if len(candidates) > 1:
        raise InputError(
            'An `Inversion` has one structure, so `layer_count` cannot be "auto". Give a number, '
            "or take `Result.inversion` from `invert`."
        )
    return candidates[0].set_up()


def _method_name(picks: Any, start: Model | None, settings: Settings, method: str | None) -> str:
    if method is None and start is not None:
        method = start.method
    elif method is None:
        method = default_method(picks, settings)
    check_name(method)
    if start is not None and start.method != method:
        raise InputError(
            f"The start is a {start.method} model, which the {method} method cannot use. Leave out "
            "the method, or the start."
        )
    return method


def _candidates(inputs: Inputs) -> tuple[Any, Sequence[Candidate]]:
    """Check that the inputs suit their method. Return the picks, and the structures to invert."""
    picks, start, settings, method, other, screening = inputs
    chosen, count = method_for(method, picks), settings.layer_count
    refuse_unread(settings, method)
    refuse_unhonoured(settings, method)
    chosen.require_solver(settings.forward)
    given = start is not None or bool(settings.layers)
    if given and count == "auto":
        _log.info(
            "The layers are those of the start, the baseline or the config, so no others are tried."
        )
    elif given and count is not None:
        raise InputError(
            "`layer_count` (--layers) finds layers from the picks, but a starting model or "
            "[[layers]] gives them already. Leave out one of the two."
        )
    if other.baseline is not None:
        picks = with_baseline_errors(picks, other.baseline)
    kept, start = screening.applied_to(picks), start_for(screening, start, picks)
    if other:
        if found := chosen.with_other_data(kept, start, settings, other):
            return picks, found
        raise InputError(f"Only the layered method takes --boreholes, and not the {method} method.")
    if not given and count not in (None, 1) and (found := chosen.candidates(kept, settings)):
        return picks, found
    if count not in (None, 1, "auto"):
        raise InputError(
            f"The {method} method cannot find layers. Leave out `layer_count` (--layers)."
        )
    plain = replace(settings, layer_count=None)
    return picks, [Candidate("", partial(chosen.set_up, kept, start, plain))]


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Rebuild the result of a finished `jaxtomo invert` in `folder`, with its `inversion`."""
    checkpoint, inputs = finished_run(folder)
    return _run(inputs, time.perf_counter(), None, checkpoint, True)


def _require_agreement(key: str, done: Progress | None) -> None:
    """Raise if the processes have different inputs or progress, since they would then deadlock."""
    if jax.process_count() > 1:
        own = np.array([int(key[:7], 16), len(done.history) if done else 0], np.int32)
        if np.any(gather_from_processes(own) != own):
            raise InputError(
                "The processes differ in their picks, start, settings or checkpoint. Give them all "
                "the same files, and an output folder that all can read."
            )
