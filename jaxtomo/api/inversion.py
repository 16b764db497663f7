"""Inverting picks by any method, with whatever is not set chosen from the picks."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import jax
import numpy as np

from jaxtomo.api.checkpoint import Checkpoint, Inputs, finished_run
from jaxtomo.api.settings import refuse_unread
from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.core.settings import Stage
from jaxtomo.inverse.inversion import BaseInversion
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Iteration, Progress, run_stages
from jaxtomo.methods import FOLDERS, Settings, check_name, kind_of, method_for, method_named
from jaxtomo.runtime.sharding import gather_from_processes


class Inversion(BaseInversion):
    """Picks, a mesh and a prior. Calling it inverts, under `jit` and `vmap` too.

    Make one with `Inversion.of`, or take `Result.inversion` for the last stage of a run.
    """

    @classmethod
    def of(
        cls,
        picks: Any,
        start: Model | None = None,
        settings: Settings | None = None,
        *,
        method: str | None = None,
    ) -> "Inversion":
        """The inversion on the mesh of `start`, with `start` as the prior mean.

        The arguments are those of `invert`, less its stages. What `settings` leaves open of the
        prior is chosen from the picks once, here.
        """
        setup = set_up(picks, start, settings, method)
        last = (setup.settings.stages or (Stage(),))[-1]
        stages = (replace(last, iterations=0, refine=False),)
        setup = replace(setup, settings=replace(setup.settings, stages=stages))
        return cls.after(setup, run_stages(setup))


@dataclass(frozen=True, eq=False, repr=False)
class Result(BaseResult):
    """A model, and how well it explains the picks.

    Attributes:
        model: With its statics, if any were solved for.
        picks: As they were given.
        predicted: Seconds for each pick; `inf` for one that was set aside or is not reached.
        status: The `Status` of each pick.
        coverage: Length of ray per unit area, or volume: in a layered model, an array for each
            layer, with a value around each node.
        rays: Polylines along the rays of some picks, by the row of each, for drawing.
        history: The fit at the start of each stage and after each step.
        settings: With the mesh spacing, stages, bounds and statics that were chosen.
        priors: The prior and the noise level of each stage.
        notes: What was assumed.
        seconds: How long the inversion took, compilation included.
        inversion: The last stage's mesh and prior, for further inversions.
        columns: What else a method finds for each pick.
        misfit: Residuals over the stated errors, where a pick has more data than its time.
    """

    settings: Settings
    inversion: Inversion | None = None

    def save(
        self,
        folder: str | PathLike[str],
        *,
        title: str = "",
        command: str = "",
        uncertainty: bool = True,
    ) -> list[str]:
        """Write the model, the residuals, the figures and the report to `folder`; their names.

        Args:
            title: For the report, such as the name of the pick file.
            command: That made the result, for the report to quote.
            uncertainty: Whether to compute the posterior standard deviation.
        """
        from jaxtomo.api.saving import save_result  # It imports matplotlib.

        return save_result(self, folder, {"title": title, "command": command}, uncertainty)


def invert(
    picks: Any,
    start: Model | None = None,
    settings: Settings | None = None,
    *,
    method: str | None = None,
    progress: Callable[[Iteration], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Find the model that explains `picks`.

    Args:
        start: The starting model. First arrivals need none; later phases need its layers, or
            those of `settings.layers`.
        method: `"layered"`, `"grid"`, `"crosswell"` or `"nip"`. By default that of `start`; or
            else `"layered"` for picks along a line, and `"grid"` for picks in 3-D.
        progress: Called at the start of each stage and after each step.
        checkpoint: A folder in which to keep the state after each step.
        resume: Whether to go on from `checkpoint`, if it holds a run of the same arguments.

    Raises:
        InputError: If the picks, the start and the settings do not suit each other.
    """
    began = time.perf_counter()
    setup = set_up(picks, start, settings, method)
    keep, done = lambda _: None, None
    if checkpoint is not None:
        name = setup.parametrisation.start.method
        folder = Checkpoint(checkpoint, Inputs(picks, start, settings or Settings(), name))
        keep = folder.write if jax.process_index() == 0 else keep
        done = folder.read() if resume else None
        _require_agreement(folder.key, done)
    elif resume:
        raise InputError("To resume, give the folder of the `checkpoint`.")
    outcome = run_stages(setup, progress or (lambda _: None), keep, done)
    return Result(
        **vars(setup.finish(outcome.model)),
        picks=picks,
        history=outcome.progress.history,
        settings=Settings(**vars(setup.settings)),
        priors=outcome.progress.priors,
        notes=setup.notes,
        inversion=Inversion.after(setup, outcome),
        seconds=time.perf_counter() - began,
        _linearised=outcome.here,
    )


def set_up(picks: Any, start: Model | None, settings: Settings | None, method: str | None) -> Setup:
    if method is None and start is None:
        kind_of(picks)
        method = next(name for name in FOLDERS if method_named(name).suits(picks))
    name = check_name(start.method if start is not None and method is None else method or "")
    if start is not None and start.method != name:
        raise InputError(
            f"The start is a {start.method} model, which the {name} method cannot use. Leave out "
            "the method, or the start."
        )
    own, settings = method_for(name, picks), settings or Settings()
    refuse_unread(settings, name)
    return own.set_up(picks, start, settings)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Rebuild the result of a finished `jaxtomo invert` in `folder`, with its `inversion`."""
    checkpoint, (picks, start, settings, method) = finished_run(folder)
    return invert(picks, start, settings, method=method, checkpoint=checkpoint, resume=True)


def _require_agreement(key: str, done: Progress | None) -> None:
    """Processes that set out differently would wait for each other for ever."""
    if jax.process_count() > 1:
        own = np.array([int(key[:7], 16), len(done.history) if done else 0], np.int32)
        if np.any(gather_from_processes(own) != own):
            raise InputError(
                "The processes differ in their picks, start, settings or checkpoint. Give them all "
                "the same files, and an output folder that all can read."
            )
