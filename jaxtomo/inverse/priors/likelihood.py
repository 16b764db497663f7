"""The marginal likelihood of random fields: the evidence of the layered and the grid method.

The data y = G (m - mean) + noise have covariance K = Σ G C Gᵀ + noise. The average information
matrix stands in for the Hessian of the likelihood of y.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from operator import call
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse import csc_array, csr_array, hstack
from threadpoolctl import threadpool_limits

from jaxtomo.inverse.evidence import Hyperparameters, Likelihood, maximise
from jaxtomo.inverse.priors.field import Field, correlation, decay
from jaxtomo.runtime.threads import cores

_MOST_MEMBERS = 1800
"""The most members of a single field. Several fields share twice as many."""

_BLOCK = 48
_PROBES = 48
"""Traces are estimated from this many random vectors. Their error is a seventh of the data's own.
"""

_STEPS_FOR_STRUCTURES = 12
"""A prior with trends is compared with others by its evidence, so its search must converge."""

_SPREAD = 1.5
"""The standard deviation of each logarithm about its first guess, before the data are seen."""


class Choice(NamedTuple):
    fields: list[Field]
    noise: float


class _Part:
    """One field's share of K: G C Gᵀ."""

    def __init__(self, field: Field, sensitivity: csc_array, most: int) -> None:
        matrix = sensitivity[:, field.index]
        if field.basis is not None:
            matrix = csc_array(matrix @ field.basis)
        touched = np.flatnonzero(np.diff(matrix.indptr))
        matrix, self.points = matrix[:, touched], field.points[touched]
        if field.ranges and len(touched) > most:
            matrix, self.points = _merged(matrix, self.points, field.ranges, most)
        self.field, self.matrix, self.logs = field, matrix.tocsr(), None
        members = len(self.points)
        # Single precision is three times as quick, and its errors are far below the nugget.
        self.by_setting = np.zeros((1 + len(field.ranges), members, members), np.float32)
        self.half = np.zeros((members, len(self.matrix.indptr) - 1))
        """Correlation × Gᵀ."""

    def update(self, logs: Float[np.ndarray, " setting"]) -> list[Callable[[], None]]:
        """Return the jobs that bring `half` up to these settings."""
        same = self.logs is not None and np.array_equal(logs[1:], self.logs[1:])
        self.logs, self.variance = logs, np.exp(2 * logs[0])
        if same or not len(self.points):
            return []
        scaled = ((self.points - self.points.min(axis=0)) / np.exp(logs[1:])).astype(np.float32)
        return [partial(self._correlate, scaled, block) for block in _blocks(len(scaled))]

    def derivatives(self, vectors: Float[np.ndarray, "datum vector"]) -> list[np.ndarray]:
        """Return dK × `vectors` for each setting, at the last `update`."""
        pulled = (self.matrix.T @ vectors).astype(np.float32)
        return [self.variance * (self.matrix @ (one @ pulled)) for one in self.by_setting]

    def _correlate(self, scaled: Float[np.ndarray, "member axis"], block: slice) -> None:
        value = np.eye(len(scaled[block]), len(scaled), block.start, np.float32)
        if self.field.ranges:
            squares = [np.subtract.outer(axis[block], axis) ** 2 for axis in scaled.T]
            distance = np.sqrt(sum(squares))
            smooth = correlation(self.field.shape, distance)
            if any(self.field.chosen[1:]):
                slope = decay(self.field.shape, distance, smooth)
                self.by_setting[1:, block] = [slope * square for square in squares]
            value = smooth + self.field.nugget * value
        self.by_setting[0, block] = 2 * value
        self.half[block] = (self.matrix @ value.T.astype(float, order="C")).T


def _blocks(size: int) -> list[slice]:
    """Divide `size` into blocks that fit the processor's cache, which is several times faster."""
    return [slice(at, at + _BLOCK) for at in range(0, size, _BLOCK)]


def _signal(parts: list[_Part], pool: Executor) -> Float[np.ndarray, "datum datum"]:
    """Return the lower triangle of the sum of the parts."""
    matrix = csr_array(hstack([part.variance * part.matrix for part in parts]))
    total = np.zeros((len(matrix.indptr) - 1,) * 2, order="F")

    def close(block: slice) -> None:
        half = np.concatenate([part.half[:, block] for part in parts])
        total[block.start :, block] = matrix[block.start :] @ half

    list(pool.map(close, _blocks(len(total))))
    return total


class _FieldLikelihood(Likelihood):
    """The values are the deviation and the ranges of each field, and then the noise level."""

    steps, tolerance = 4, 0.5

    def __init__(
        self, parts: list[_Part], data: Float[np.ndarray, " datum"], pool: Executor
    ) -> None:
        self._parts, self._data, self._pool = parts, data, pool
        if any(part.field.basis is not None for part in parts):
            self.steps = _STEPS_FOR_STRUCTURES
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(data), _PROBES))
        self.ends = np.cumsum([1 + len(part.field.ranges) for part in parts])

    def cost(self, values: np.ndarray) -> float:
        logs = np.split(np.log(values), self.ends)
        jobs = [part.update(own) for part, own in zip(self._parts, logs, strict=False)]
        list(self._pool.map(call, chain(*jobs)))
        total = _signal(self._parts, self._pool)
        total[np.diag_indices(len(total))] += values[-1] ** 2
        self._factor, failed = dpotrf(total, lower=True, overwrite_a=True)
        self._weights = dpotrs(self._factor, self._data, lower=True)[0]
        return (
            np.inf
            if failed
            else np.log(np.diag(self._factor)).sum() + self._data @ self._weights / 2
        )

    def derivatives(self, values: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = np.c_[self._weights, dtrtrs(self._factor, self._signs, lower=True, trans=1)[0]]
        images = chain(*self._pool.map(_Part.derivatives, self._parts, repeat(vectors)))
        images = np.array([*images, 2 * values[-1] ** 2 * vectors])[free]
        forms = np.einsum("sdv,dv->sv", images, vectors)
        information = images[..., 0] @ dpotrs(self._factor, images[..., 0].T, lower=True)[0] / 2
        return (forms[:, 1:].mean(axis=1) - forms[:, 0]) / 2, information


def choose_fields(
    guess: Choice,
    start: Choice,
    sensitivity: csc_array,
    data: Float[np.ndarray, " datum"],
    *,
    least_noise: float | None,
) -> Choice:
    """Find the likeliest values for the settings that are to be chosen, searching from `start`.

    `sensitivity` and `data` are in units of the stated errors. What the data say nothing of stays
    near `guess`. The noise level is chosen too if there is a `least_noise`.
    """
    free = np.array([c for field in start.fields for c in field.chosen] + [least_noise is not None])
    least, most = [], []
    for field in start.fields:
        least += [field.least] + [0] * len(field.ranges)
        most += [np.inf] + [field.longest] * len(field.ranges)
    bounds = np.append(least, least_noise or 0), np.append(most, np.inf)
    wanted = Hyperparameters(_values(start), free, _values(guess), _SPREAD, *bounds)
    with _likelihood(start.fields, sensitivity, data) as likelihood:
        *values, noise = np.split(maximise(likelihood, wanted), likelihood.ends)
    fields = [
        replace(field, deviation=float(own[0]), ranges=tuple(own[1:].tolist()))
        for field, own in zip(start.fields, values, strict=True)
    ]
    return Choice(fields, float(noise[0]))


def log_evidence(
    guess: Choice, choice: Choice, sensitivity: csc_array, data: Float[np.ndarray, " datum"]
) -> float:
    """Return the log marginal likelihood, up to a constant that depends only on the errors.

    Ranges that are far from their first `guess` count against it. Otherwise a field with an endless
    horizontal range would imitate any stack of level layers at no cost.
    """
    ranges = [np.concatenate([field.ranges for field in one.fields]) for one in (choice, guess)]
    surprise = np.sum((np.log(ranges[0] / ranges[1]) / _SPREAD) ** 2) / 2
    with _likelihood(choice.fields, sensitivity, data) as likelihood:
        return -float(likelihood.cost(_values(choice)) + surprise)


@contextmanager
def _likelihood(
    fields: list[Field], sensitivity: csc_array, data: Float[np.ndarray, " datum"]
) -> Iterator[_FieldLikelihood]:
    for field in fields:
        if field.fitted is not None:
            data = data + sensitivity[:, field.index] @ (field.basis @ field.fitted)
    most = 2 * _MOST_MEMBERS // max(2, sum(len(field.ranges) > 1 for field in fields))
    # At these sizes, BLAS's threads wait for each other longer than they work.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(cores(), 8)) as pool:
        yield _FieldLikelihood([_Part(field, sensitivity, most) for field in fields], data, pool)


def _values(choice: Choice) -> Float[np.ndarray, " setting"]:
    values = [value for field in choice.fields for value in (field.deviation, *field.ranges)]
    return np.array([*values, choice.noise])


def _merged(
    matrix: csc_array, points: Float[np.ndarray, "member axis"], ranges: Sequence[float], most: int
) -> tuple[csc_array, Float[np.ndarray, "group axis"]]:
    """Treat close members as one, until few enough are left for a dense covariance."""
    scaled = (points - points.min(axis=0)) / ranges
    size = scaled.max() / most
    while True:
        group = np.unique(np.floor(scaled / size + 1e-6), axis=0, return_inverse=True)[1].ravel()
        if group.max() < most:
            break
        size *= 1.2
    joined = csc_array((np.ones(len(group)), (np.arange(len(group)), group)))
    return csc_array(matrix @ joined), (joined.T @ points) / np.bincount(group)[:, None]
