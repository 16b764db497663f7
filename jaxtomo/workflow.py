"""Inverting picks by any method, with whatever is not set chosen from the picks."""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxtomo.checks import keys_set
from jaxtomo.errors import InputError
from jaxtomo.inverse.inversion import Inversion
from jaxtomo.inverse.stages import Iteration, Progress, run_stages
from jaxtomo.methods import NAMES, Model, Name, Setup, check_name
from jaxtomo.methods import method as load
from jaxtomo.picks import Picks
from jaxtomo.result import Result
from jaxtomo.settings import Settings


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
        from jaxtomo.io.checkpoint import Checkpoint, Inputs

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
        settings=setup.settings,
        priors=outcome.progress.priors,
        notes=setup.notes,
        inversion=Inversion.after(setup, outcome),
        seconds=time.perf_counter() - began,
        _linearised=outcome.here,
    )


def set_up(picks: Any, start: Model | None, settings: Settings | None, method: str | None) -> Setup:
    name = _default_method(picks, start) if method is None else check_name(method)
    if start is not None and start.method != name:
        raise InputError(
            f"The start is a {start.method} model, which the {name} method cannot use. Leave out "
            "the method, or the start."
        )
    if isinstance(picks, Picks) == (name == "nip"):
        raise InputError(
            "The nip method takes CRS attributes (x, t0, angle, radius, v0), and the others take "
            f"traveltimes, so these picks do not suit the {name} method."
        )
    settings = settings or Settings()
    for other in NAMES[1:]:
        # Wells only place the sensors, so they serve any method.
        keys = [key for key in keys_set(getattr(settings, other)) if key != "wells"]
        if keys and other != name:
            raise InputError(
                f"`{keys[0]}` under [{other}] is not read by the {name} method. Leave it out, or "
                f"choose that method (--method {other})."
            )
    return load(name).set_up(picks, start, settings)


def _require_agreement(key: str, done: Progress | None) -> None:
    """Processes that set out differently would wait for each other for ever."""
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        own = np.array([int(key[:7], 16), len(done.history) if done else 0], np.int32)
        if np.any(process_allgather(own) != own):
            raise InputError(
                "The processes differ in their picks, start, settings or checkpoint. Give them all "
                "the same files, and an output folder that all can read."
            )


def _default_method(picks: Any, start: Model | None) -> Name:
    from jaxtomo.layered.profile import along_a_line

    if start is not None:
        return start.method
    if not isinstance(picks, Picks):
        return "nip"
    return "layered" if along_a_line(picks) else "grid"
