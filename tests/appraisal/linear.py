"""Results of a linear problem on a layered model, whose posterior has a closed form."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.distance import cdist

import jaxtomo as jt
from jaxtomo import Inversion
from jaxtomo.inverse.parametrise import Observations, Parameters, Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import run_stages
from tests.plot import made_up

MESH = jt.Mesh.lattice(np.linspace(0, 100, 15), np.linspace(0, 30, 8))
COVER = jt.Mesh.lattice([0, 100], [0, 30])
START = jt.LayeredModel(
    (jt.Layer(COVER, 500, fixed=True), jt.Layer(MESH, 1000)),
    (
        jt.Interface([0, 100], 0),
        jt.Interface(np.linspace(0, 100, 6), 3),
        jt.Interface([0, 100], 30),
    ),
)
FREE = np.arange(len(START.host_parameters)) >= 4
NODES, COUNT, ERROR, NOISE, WEIGHT = len(MESH.nodes), FREE.sum(), 1e-3, 1.5, 2.0
DEPTHS = np.arange(NODES, COUNT)


class Linear(eqx.Module):
    matrix: jax.Array

    def linearise(self, state):
        return self.mv(state), self

    def admissible(self, state):
        return state

    def mv(self, vector):
        return self.matrix @ vector

    product = mv

    def rmv(self, vector):
        return vector @ self.matrix

    def entries(self, rows):
        values = self.matrix[rows]
        return jnp.broadcast_to(jnp.arange(values.shape[1]), values.shape), values


def _rows():
    """Return the penalty's rows: horizontal and vertical differences, and a slight damping."""
    node = np.eye(COUNT)[:NODES].reshape(8, 15, COUNT)
    steps = [np.diff(node, axis=axis).reshape(-1, COUNT) / 30 for axis in (0, 1)]
    return np.concatenate([*steps, np.diag(np.r_[np.full(NODES, 1 / 300), np.full(6, 2)])])


ROWS = _rows()


class Differences(Penalty):
    scale: jax.Array

    def rows(self, offset):
        return ROWS @ offset[:COUNT]

    def effort(self):
        return 1e-9, 1000


class LinearParametrisation(Parametrisation):
    def prior(self, stage, model, here):
        if self.kind == "penalty":
            return Differences(np.r_[np.full(NODES, 50), np.ones(6), np.zeros(self.size - COUNT)])
        known = (False,) * 3
        velocity = Field("layer 2", np.arange(NODES), MESH.nodes, 60, (50, 20), self.kind, 0.01)
        depth = Field("interface 1", DEPTHS, START.interfaces[1].x[:, None], 0.5, (60,))
        return [
            replace(velocity, chosen=known, triangles=MESH.triangles),
            replace(depth, chosen=known[1:]),
        ]


def solved(kind="exponential", norm="l2", outliers=()):
    """Return a result and the Jacobian of its free parameters. The data are local averages."""
    rng = np.random.default_rng(0)
    like = made_up.pairs(np.c_[5:100:10, [0] * 10], np.c_[0:100:8, [0] * 13] + 0.1, 1000, ERROR)
    centres = rng.uniform(0, [100, 18], (len(like), 2))
    near = np.exp(-cdist(centres / [9, 4], MESH.nodes / [9, 4], "sqeuclidean"))
    by_depth = np.exp(-(((centres[:, :1] - START.interfaces[1].x) / 15) ** 2))
    matrix = np.c_[0 * near[:, :4], 4e-5 * near, 2e-3 * by_depth]
    truth = START.host_parameters + np.r_[[0] * 4, 50 * np.sin(MESH.nodes[:, 0] / 15), [0.3] * 6]
    time = matrix @ truth + rng.normal(0, NOISE * ERROR, len(like))
    time[list(outliers)] += 40 * ERROR
    picks, none = like.changed(time=time), np.zeros(len(truth))

    parameters = Parameters(START.host_parameters, np.arange(len(truth)), FREE, none, none)
    parametrisation = LinearParametrisation(
        START, Linear(matrix), parameters, Observations(time, picks.error, len(time))
    )
    parametrisation.kind = kind
    stage = jt.Stage(30, deviation=60, weight=WEIGHT)
    settings = jt.Settings(stages=(stage,), noise=NOISE, norm=norm)
    setup = Setup(parametrisation, settings, time, np.arange(len(time)), None)
    outcome = run_stages(setup)
    result = replace(
        made_up.result_of(outcome.model, picks),
        predicted=matrix @ outcome.model.host_parameters,
        coverage=(np.zeros(4), np.where(MESH.nodes[:, 1] < 18, near.sum(axis=0), 0)),
        history=outcome.progress.history,
        priors=outcome.progress.priors,
        settings=settings,
        inversion=Inversion.after(setup, outcome),
    )
    return result, matrix[:, FREE]


def precision(result):
    """Return the prior's precision matrix, times its weight."""
    prior = result.inversion.objective.prior
    if isinstance(prior, Penalty):
        return WEIGHT * ROWS.T @ ROWS
    units = np.eye(COUNT, len(prior.diagonal))
    matrix = np.linalg.inv(jax.jit(jax.vmap(prior.covariance))(units)[:, :COUNT])
    if prior.penalty is not None:
        matrix[:NODES, :NODES] = jax.jit(jax.vmap(prior.penalty))(units)[:NODES, :NODES]
    return WEIGHT * matrix


def closed_form(result, matrix):
    """Return the exact posterior covariance and resolution matrix."""
    normal = matrix.T @ matrix / (NOISE * ERROR) ** 2
    covariance = np.linalg.inv(normal + precision(result))
    return covariance, covariance @ normal
