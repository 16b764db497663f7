"""A toy method: straight rays through a regular grid of slowness. It uses only the protocol."""

from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxtomo.core.picks import canonical_rows
from jaxtomo.core.status import Status
from jaxtomo.inverse import defaults
from jaxtomo.inverse.operator import Frechet
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.protocol.method import Method

CELLS, PIECES = 12, 400


class Cells(eqx.Module):
    """The slowness of CELLS by CELLS cells, which fill a box of `(left, top, right, base)`."""

    method: ClassVar[str] = "straight"
    parameters: np.ndarray
    box: tuple = eqx.field(static=True)

    @property
    def host_parameters(self):
        return np.array(self.parameters, float)

    def with_parameters(self, parameters):
        return Cells(parameters, self.box)

    def axes(self):
        return np.linspace(self.box[:2], self.box[2:], 2 * CELLS + 1)[1::2].T


class Lengths(eqx.Module):
    """The length of each ray in each cell: both the forward problem and its derivatives."""

    matrix: np.ndarray

    @classmethod
    def of(cls, model, picks):
        share = (np.arange(PIECES)[:, None, None] + 0.5) / PIECES
        points = picks.sources + share * (picks.receivers - picks.sources)
        low, high = np.reshape(model.box, (2, 2))
        x, z = np.clip((points - low) / (high - low) * CELLS, 0, CELLS - 1).astype(int).T
        counts = [np.bincount(cells, minlength=CELLS**2) for cells in z * CELLS + x]
        return cls(counts * picks.distance[:, None] / PIECES)

    @property
    def shape(self):
        return self.matrix.shape

    def product(self, slowness):
        return jnp.dot(self.matrix, slowness)

    mv = product

    def rmv(self, times):
        return times @ self.matrix

    def entries(self, rows):
        return jnp.tile(jnp.arange(CELLS**2), (len(rows), 1)), self.matrix[rows]

    def linearise(self, slowness):
        return self.product(slowness), self

    def admissible(self, slowness):
        return slowness


class CellUnknowns(Parametrisation):
    def prior(self, stage, model, here):
        points, ranges = METHOD.velocity_nodes(model), tuple(np.ptp(model.axes(), axis=1) / 2)
        index = np.arange(CELLS**2)
        return [Field("slowness", index, points, 0.1, ranges, "matern", 1e-4, (True,) * 3)]


class StraightRays(Method):
    def set_up(self, picks, start, settings):
        used = picks[rows := canonical_rows(picks)]
        ends = np.r_[used.sources, used.receivers]
        box = *ends.min(axis=0).tolist(), *ends.max(axis=0).tolist()
        start = start or Cells(np.full(CELLS**2, np.median(used.time / used.distance)), box)
        lengths, state = Lengths.of(start, used), start.host_parameters
        cells = Parameters(state, np.arange(CELLS**2), state > 0, state / 5, state * 5)
        data = Observations(used.time, used.error, len(used))

        def finish(model):
            times = np.asarray(self.traveltimes(model, picks, None))
            predicted = np.where(picks.status == Status.OK, times, np.inf)
            return Prediction(model, predicted, picks.status, (lengths.matrix.sum(axis=0),))

        settings = replace(settings, stages=settings.stages or defaults.covariance_stages())
        return Setup(CellUnknowns(start, lengths, cells, data), settings, picks.time, rows, finish)

    def traveltimes(self, model, picks, tracing):
        return Lengths.of(model, picks).product(model.parameters)

    def frechet(self, model, picks, tracing):
        return Frechet(Lengths.of(model, picks), np.arange(CELLS**2), len(picks))

    def variables(self, model):
        yield "slowness", "cell", model.host_parameters, "slowness of each cell"
        yield "box", "side", model.box, "left, top, right and base"

    def from_variables(self, data):
        return Cells(data["slowness"], tuple(data["box"].tolist()))

    def grid_variables(self, model, coverage):
        yield from zip("xz", "xz", model.axes(), ("distance", "depth"), strict=True)
        yield "velocity", ("z", "x"), 1 / model.host_parameters.reshape(CELLS, -1), "velocity"
        if coverage:
            yield "coverage", ("z", "x"), coverage[0].reshape(CELLS, -1), "length of ray"

    def velocity_nodes(self, model):
        return np.stack(np.meshgrid(*model.axes()), axis=-1).reshape(-1, 2)


METHOD = StraightRays()
