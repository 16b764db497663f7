"""The cost of a NIP-wave iteration against the picks, and of the derivatives against jacfwd."""

import sys
import time
from itertools import pairwise

import jax
import numpy as np
from common import describe

import jaxtomo as jt
from jaxtomo import nip
from jaxtomo.nip.forward.automatic import changes
from jaxtomo.nip.forward.solve import Forward, solve
from jaxtomo.nip.forward.trace import Medium, emergent, trace

X, Z = np.arange(15) * 500.0, np.arange(13) * 300.0


def survey(count):
    rng = np.random.default_rng(0)
    velocity = 2000 + 0.6 * Z[:, None] + rng.normal(0, 60, (len(Z), len(X)))
    points = rng.uniform([300, 400, -15], [6700, 3300, 15], (count, 3))
    truth = nip.SplineModel(X, Z, velocity, points)
    picks = nip.synthesise(truth)
    return truth, picks.with_values(rng.normal(picks.values, picks.errors))


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def timed(function, *arguments):
    """The result, and the seconds of a second call: by the clock, and of CPU."""
    marks = []
    for _ in range(2):
        result = jax.block_until_ready(function(*arguments))
        marks.append(clocks())
    return result, marks[1] - marks[0]


def compare_with_jacfwd():
    """Each pick is differentiated by the coefficients and by its own point only."""
    truth, picks = survey(128)
    forward = Forward.of(truth, picks)

    def attributes(velocity, point, v0):
        return emergent(trace(Medium.of(velocity, forward.origin[0], forward.spacing), point), v0)

    found, analytic = timed(solve, forward, forward.state(truth, np.arange(len(picks))))
    batched = jax.jit(jax.vmap(jax.jacfwd(attributes, (0, 1)), (None, 0, 0)))
    (_, by_point), whole = timed(batched, truth.velocity, truth.points, picks.v0)
    np.testing.assert_allclose(by_point, found.rows.by_point[: len(picks)], 1e-6)
    # The same work at its best: one kernel for each coefficient, and three for all the points.
    _, apart = timed(changes, truth, picks, np.ones((X.size * Z.size + 3, truth.parameters.size)))
    for name, seconds in ("jacfwd", whole), ("A compiled jvp for each column", apart):
        wall, cpu = seconds / analytic
        print(f"{name}: {wall:.0f} times the analytic derivatives ({cpu:.0f} in CPU time)")


def iteration(count):
    """Seconds for one accepted step on the default knots, less the first, which compiles."""
    marks, settings = [], jt.Settings(stages=(jt.Stage(3),))
    result = jt.invert(survey(count)[1], None, settings, progress=lambda _: marks.append(clocks()))
    print(f"{count:,} picks, {result.model.velocity.shape} knots: {describe(result)}")
    return np.min([after - before for before, after in pairwise(marks[1:])], axis=0)


def compare_sizes():
    first = None
    for count in (500, 5000, 50_000):
        each = iteration(count) / count
        first = each if first is None else first
        wall, cpu = each / first
        print(
            f"  a step takes {1e6 * each[0]:.0f} us a pick: {wall:.2f} of that for 500 picks",
            end="",
        )
        print(f" ({1e6 * each[1]:.0f} us and {cpu:.2f} in CPU time)")


for name in sys.argv[1:] or ["sizes", "jacfwd"]:
    {"sizes": compare_sizes, "jacfwd": compare_with_jacfwd}[name]()
