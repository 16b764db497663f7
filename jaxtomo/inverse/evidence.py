"""Letting the data choose the prior and the noise level, by the linearised marginal likelihood.

The data y = G (m - mean) + noise have covariance K = Σ G C Gᵀ + noise. The logarithms of the
deviations, ranges and noise level are found by Newton steps on the likelihood of y, with the
average information matrix in place of the Hessian. This is host code, run once for a stage.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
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
    """One field's share of K: G C Gᵀ."""

    def __init__(self, field: Field, sensitivity: csc_array, most: int) -> None:
        matrix = sensitivity[:, field.index]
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
        """The jobs that bring `half` up to these settings."""
        same = self.logs is not None and np.array_equal(logs[1:], self.logs[1:])
        self.logs, self.variance = logs, np.exp(2 * logs[0])
        if same or not len(self.points):
            return []
        scaled = ((self.points - self.points.min(axis=0)) / np.exp(logs[1:])).astype(np.float32)
        return [partial(self._correlate, scaled, block) for block in _blocks(len(scaled))]

    def derivatives(self, vectors: Float[np.ndarray, "datum vector"]) -> list[np.ndarray]:
        """dK × `vectors` for each setting, at the last `update`."""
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
    """Blocks that fit the processor's cache are several times faster than the whole."""
    return [slice(at, at + _BLOCK) for at in range(0, size, _BLOCK)]


def _signal(parts: list[_Part], pool: Executor) -> Float[np.ndarray, "datum datum"]:
    """The lower triangle of the sum of the parts."""
    matrix = csr_array(hstack([part.variance * part.matrix for part in parts]))
    total = np.zeros((len(matrix.indptr) - 1,) * 2, order="F")

    def close(block: slice) -> None:
        half = np.concatenate([part.half[:, block] for part in parts])
        total[block.start :, block] = matrix[block.start :] @ half

    list(pool.map(close, _blocks(len(total))))
    return total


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
        parts = [_Part(field, sensitivity, most) for field in start.fields]
        return _search(guess, start, parts, data, least_noise, steps, pool)


def _search(
    guess: Choice,
    start: Choice,
    parts: list[_Part],
    data: Float[np.ndarray, " datum"],
    least_noise: float | None,
    steps: int,
    pool: Executor,
) -> Choice:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(data), _PROBES))
    ends = np.cumsum([0] + [1 + len(field.ranges) for field in start.fields])
    free = np.array([c for field in start.fields for c in field.chosen] + [least_noise is not None])
    centre, logs = np.log(_values(guess)), np.log(_values(start))
    best, step, radius = (np.inf, logs), np.zeros(len(logs)), 1.0
    for _ in range(steps):
        jobs = [
            part.update(own) for part, own in zip(parts, np.split(logs, ends[1:]), strict=False)
        ]
        list(pool.map(call, chain(*jobs)))
        total = _signal(parts, pool)
        total[np.diag_indices(len(data))] += np.exp(2 * logs[-1])
        factor, failed = dpotrf(total, lower=True, overwrite_a=True)
        weights = dpotrs(factor, data, lower=True)[0]
        cost = np.inf if failed else np.log(np.diag(factor)).sum() + data @ weights / 2
        cost += np.sum((logs - centre)[free] ** 2) / (2 * _SPREAD**2)
        if not cost < best[0]:
            step, radius = step / 3, radius / 2
            logs = best[1] + step
            continue
        best = cost, logs
        vectors = np.c_[weights, dtrtrs(factor, signs, lower=True, trans=1)[0]]
        images = chain(*pool.map(_Part.derivatives, parts, repeat(vectors)))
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
    # Rounded, so that the order of a sum, which differs with the devices, does not reach the model.
    values = np.exp(centre + np.round((logs - centre) * 64) / 64)
    if least_noise and values[-1] < 1.01 * least_noise:
        values[-1] = least_noise
    values = np.where(free, values, _values(start))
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
