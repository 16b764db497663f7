"""A method's model, at one resolution, as unknowns for the Gauss-Newton loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.core.picks import distinct
from jaxtomo.core.settings import Stage
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.problem import ForwardProblem, Linearisation, Problem, Unknowns
from jaxtomo.inverse.statics import Statics, delays, statics_of, with_statics
from jaxtomo.runtime.padding import pad, shared_size
from jaxtomo.runtime.sharding import replicate


class Parameters(NamedTuple):
    """Where a model's parameters lie in its method's state. The two differ by a constant."""

    state: Float[np.ndarray, " column"]
    columns: Int[np.ndarray, " parameter"]
    free: Bool[np.ndarray, " parameter"]
    lower: Float[np.ndarray, " parameter"]
    upper: Float[np.ndarray, " parameter"]
    """The bounds of a velocity, which is solved for by its logarithm; `upper` is 0 for the rest."""
    leader: Int[np.ndarray, " parameter"] | None = None
    """The parameter with which each one moves: itself, or another if it is not `free`."""


class Observations(NamedTuple):
    """Data in the order of the method's predictions, which are padded to `size`."""

    values: Float[np.ndarray, " datum"]
    error: Float[np.ndarray, " datum"]
    size: int
    ends: Sequence[Float[np.ndarray, "datum axis"]] = ()
    """The sources and the receivers, if their statics are to be found."""
    timed: Bool[np.ndarray, " datum"] | None = None
    """Which data are times, if not all are."""
    picked: Bool[np.ndarray, " datum"] | None = None
    """Which data are picks, if not all are. The others come last, and have no `ends`."""


class Parametrisation(ABC):
    """The unknowns are the free parameters, then the source and the receiver statics.

    A model with statics has `source_statics`, `receiver_statics` and `tolerance`.
    """

    def __init__(
        self, model: Any, method: ForwardProblem, parameters: Parameters, data: Observations
    ) -> None:
        state, columns, free, lower, upper, leader = parameters
        self.columns, self.free, self.leader = columns, free, leader
        self.origin = model.host_parameters - state[columns]
        self.sensors = [distinct(end) for end in data.ends]
        ends = free.sum() + np.cumsum([0] + [len(positions) for positions, _ in self.sensors])
        self.delays = [np.arange(a, b) for a, b in pairwise(ends)]
        self.size = shared_size(ends[-1] + 1, 2048)
        self.start = model
        """The model about which this was made."""

        unused, count = self.size - 1, len(data.values)
        slot = np.full(len(state), unused, np.int32)
        slot[columns[free]] = np.arange(free.sum())
        offset = None
        if leader is not None:
            slot[columns], offset = slot[columns[leader]], np.zeros(len(state))
            offset[columns] = state[columns] - state[columns[leader]]
        # Small surveys share their programs, whether they have statics or not.
        kinds = 2 if data.size <= 2048 else len(self.delays)
        added = np.full((kinds, data.size), unused, np.int32)
        for end, (index, (_, sensor)) in enumerate(zip(self.delays, self.sensors, strict=True)):
            added[end, : len(sensor)] = index[sensor]
        bounds = (pad(np.asarray(bound, float)[free], self.size) for bound in (lower, upper))
        column = pad(columns[free].astype(np.int32), self.size, -1)
        unknowns: Any = Unknowns
        self._unknowns: Unknowns = unknowns(state, slot, column, *bounds, added, offset)
        observed, error = (pad(values, data.size, 1) for values in (data.values, data.error))
        used = pad(np.ones(count, bool), data.size)
        timed, picked = (None if one is None else pad(one, data.size) for one in data[-2:])
        self.problem: Problem = replicate(
            Problem(method, self._unknowns, observed, error, used, timed, picked)
        )

    @abstractmethod
    def prior(self, stage: Stage, model: Any, here: Linearisation) -> list[Field] | Penalty:
        """Return a penalty, or random fields with first guesses for what the picks choose."""

    def call_programs(self, stage: Stage) -> None:  # noqa: B027
        """Call the programs of a run that begins with `stage`, for `programs.precompile`."""

    def advance(
        self, stage: Stage, model: Any, mean: Any, here: Linearisation
    ) -> tuple["Parametrisation", Any, Any]:
        """Return the parametrisation for `stage`, perhaps this one, and both models in it."""
        return self, model, mean

    def unknowns(self, model: Any) -> Float[np.ndarray, " unknown"]:
        values = [(model.host_parameters - self.origin)[self.free]]
        if self.sensors:
            values += delays(model, [positions for positions, _ in self.sensors])
        return np.asarray(self._unknowns.vector(pad(np.concatenate(values), self.size)))

    def model(self, unknowns: Float[np.ndarray, " unknown"]) -> Any:
        values = np.asarray(self._unknowns.values(np.asarray(unknowns, float))[0])
        parameters = self.start.host_parameters
        parameters[self.free] = values[: self.free.sum()] + self.origin[self.free]
        if self.leader is not None:
            start = self.start.host_parameters
            parameters = parameters[self.leader] + (start - start[self.leader])
        model = self.start.with_parameters(parameters)
        pairs = zip(self.sensors, self.delays, strict=True)
        found = [Statics(positions, values[index]) for (positions, _), index in pairs]
        return with_statics(model, *found) if found or any(statics_of(model)) else model

    def statics_fields(self, deviation: float) -> list[Field]:
        """Return the prior of any statics. The picks choose its deviation from this first guess."""
        names = "source statics", "receiver statics"
        return [
            Field(name, index, np.zeros((len(index), 0)), deviation, chosen=(True,))
            for name, index in zip(names, self.delays, strict=False)
        ]
