"""Letting the data choose the prior and the noise level, by the linearised marginal likelihood.

The data y = G (m - mean) + noise have covariance K = Σ G C Gᵀ + noise. The logarithms of the
deviations, ranges and noise level are found by Newton steps on the likelihood of y, with the
average information matrix in place of the Hessian. This is host code, run once for a stage.
"""

import os
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse import csc_array
from threadpoolctl import threadpool_limits

from jaxtomo.inverse.field import Field, correlation, decay

_MOST_MEMBERS = 1800
"""Of a single field; several fields share twice as many."""

_BLOCK = 48
_PROBES = 48
"""Traces are estimated from this many random vectors, to a seventh of what the data can tell."""

_SPREAD = 1.5
"""The standard deviation of each logarithm about its first guess, before the data are seen."""


class Choice(NamedTuple):
    fields: list[Field]
    noise: float


class _Part:
    """One field's share of K."""

    def __init__(self, field: Field, sensitivity: csc_array, most: int, pool: Executor) -> None:
        self.field, self.pool = field, pool
        matrix = sensitivity[:, field.index]
        touched = np.flatnonzero(np.diff(matrix.indptr))
        matrix, self.points = matrix[:, touched], field.points[touched]
        if field.ranges and len(touched) > most:
            matrix, self.points = _merged(matrix, self.points, field.ranges, most)
        self.matrix, self.logs = matrix.tocsr(), None

    def covariance(self, logs: Float[np.ndarray, " setting"]) -> Float[np.ndarray, "datum datum"]:
        if self.logs is None or np.any(logs[1:] != self.logs[1:]):
            self.share = self._correlation(np.exp(logs[1:]))
        self.logs = logs
        return np.exp(2 * logs[0]) * self.share

    def derivatives(self, vectors: Float[np.ndarray, "datum vector"]) -> list[np.ndarray]:
        """dK × `vectors` for each setting, at the last `covariance`."""
        assert self.logs is not None
        pulled = (self.matrix.T @ vectors).astype(np.float32)
        images = [2 * self.share @ vectors, *(self.matrix @ (a @ pulled) for a in self.by_range)]
        return [np.exp(2 * self.logs[0]) * image for image in images]

    def _correlation(self, ranges: Float[np.ndarray, " axis"]) -> Float[np.ndarray, "datum datum"]:
        matrix, members = self.matrix, len(self.points)
        count = len(matrix.indptr) - 1
        self.by_range = np.zeros((len(ranges), members, members), np.float32)
        if not len(ranges) or not members:
            return (matrix @ matrix.T).toarray()
        scaled = (self.points - self.points.min(axis=0)) / ranges
        half, whole = np.empty((members, count)), np.empty((count, count))

        # Blocks that fit the processor's cache are several times faster than the whole.
        def correlate(block: slice) -> None:
            squares = [np.subtract.outer(axis[block], axis) ** 2 for axis in scaled.T]
            distance = np.sqrt(sum(squares))
            value = correlation(self.field.shape, distance)
            if any(self.field.chosen[1:]):
                slope = decay(self.field.shape, distance, value)
                self.by_range[:, block] = [slope * square for square in squares]
            value[:, block] += self.field.nugget * np.eye(len(value))
            half[block] = (matrix @ value.T).T

        def close(block: slice) -> None:
            whole[:, block] = matrix @ half[:, block]

        for work, size in ((correlate, members), (close, count)):
            list(self.pool.map(work, (slice(at, at + _BLOCK) for at in range(0, size, _BLOCK))))
        return whole


def choose_prior(
    guess: Choice,
    start: Choice,
    sensitivity: csc_array,
    data: Float[np.ndarray, " datum"],
    *,
    least_noise: float | None,
    steps: int = 4,
) -> Choice:
    """The likeliest settings among those to be chosen, searched from `start`.

    `sensitivity` and `data` are in units of the stated errors. What the data say nothing of stays
    near `guess`. The noise level is chosen too if there is a `least_noise`.
    """
    most = 2 * _MOST_MEMBERS // max(2, sum(len(field.ranges) > 1 for field in start.fields))
    # At these sizes, BLAS's threads wait for each other longer than they work.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        parts = [_Part(field, sensitivity, most, pool) for field in start.fields]
        return _search(guess, start, parts, data, least_noise, steps)


def _search(
    guess: Choice,
    start: Choice,
    parts: list[_Part],
    data: Float[np.ndarray, " datum"],
    least_noise: float | None,
    steps: int,
) -> Choice:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(data), _PROBES))
    ends = np.cumsum([0] + [1 + len(field.ranges) for field in start.fields])
    free = np.array([c for field in start.fields for c in field.chosen] + [least_noise is not None])
    centre, logs = np.log(_values(guess)), np.log(_values(start))
    best, step, radius = (np.inf, logs), np.zeros(len(logs)), 1.0
    for _ in range(steps):
        total = np.exp(2 * logs[-1]) * np.eye(len(data))
        for part, a, b in zip(parts, ends, ends[1:], strict=False):
            total += part.covariance(logs[a:b])
        factor, failed = dpotrf(total.T, lower=True, overwrite_a=True)
        weights = dpotrs(factor, data, lower=True)[0]
        cost = np.inf if failed else np.log(np.diag(factor)).sum() + data @ weights / 2
        cost += np.sum((logs - centre)[free] ** 2) / (2 * _SPREAD**2)
        if not cost < best[0]:
            step, radius = step / 3, radius / 2
            logs = best[1] + step
            continue
        best = cost, logs
        vectors = np.c_[weights, dtrtrs(factor, signs, lower=True, trans=1)[0]]
        images = [image for part in parts for image in part.derivatives(vectors)]
        images = np.array([*images, 2 * np.exp(2 * logs[-1]) * vectors])[free]
        forms = np.einsum("sdv,dv->sv", images, vectors)
        slope = (forms[:, 1:].mean(axis=1) - forms[:, 0]) / 2 + (logs - centre)[free] / _SPREAD**2
        information = images[..., 0] @ dpotrs(factor, images[..., 0].T, lower=True)[0] / 2
        step = np.zeros(len(logs))
        step[free] = _bounded_step(information, slope, radius)
        if least_noise and logs[-1] + step[-1] < np.log(least_noise):
            step[-1] = np.log(least_noise) - logs[-1]
            others = slope[:-1] + information[:-1, -1] * step[-1]
            step[np.flatnonzero(free)[:-1]] = _bounded_step(information[:-1, :-1], others, radius)
        logs = logs + step
        if -slope @ step[free] < 0.5:
            break
    values = np.where(free, np.exp(logs), _values(start))
    fields = [
        replace(field, deviation=float(values[a]), ranges=tuple(values[a + 1 : b].tolist()))
        for field, a, b in zip(start.fields, ends, ends[1:], strict=False)
    ]
    return Choice(fields, float(values[-1]))


def _values(choice: Choice) -> Float[np.ndarray, " setting"]:
    values = [value for field in choice.fields for value in (field.deviation, *field.ranges)]
    return np.array([*values, choice.noise])


def _bounded_step(information: np.ndarray, slope: np.ndarray, radius: float) -> np.ndarray:
    """The Newton step, damped until no logarithm changes by more than `radius`."""
    damping = _SPREAD**-2
    while True:
        step = -np.linalg.solve(information + damping * np.eye(len(slope)), slope)
        if not np.abs(step).max(initial=0) > radius:
            return step
        damping *= 1.5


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
