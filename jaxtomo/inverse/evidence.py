"""Letting the data choose the prior and the noise level, by the linearised marginal likelihood.

The data y = G (m - mean) + noise have covariance K = Σ G C Gᵀ + noise. The logarithms of the
deviations, ranges and noise level are found by Newton steps on the likelihood of y, with the
average information matrix in place of the Hessian. This is host code, run once for a stage.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse import csc_array

from jaxtomo.inverse.field import Field, correlation, decay

_MOST_MEMBERS = 1800
"""Of a single field; several fields share twice as many."""

_SPREAD = 1.5
"""The standard deviation of each logarithm about its first guess, before the data are seen."""


class Choice(NamedTuple):
    fields: list[Field]
    noise: float


class _Part:
    """One field's share of K."""

    def __init__(self, field: Field, sensitivity: csc_array, most: int) -> None:
        self.field = field
        matrix = sensitivity[:, field.index]
        touched = np.flatnonzero(np.diff(matrix.indptr))
        matrix, points = matrix[:, touched], field.points[touched]
        if field.ranges and len(touched) > most:
            matrix, points = _merged(matrix, points, field.ranges, most)
        self.matrix = matrix.toarray()
        self.squares = [np.subtract.outer(axis, axis) ** 2 for axis in points.T]

    def covariance(self, logs: Float[np.ndarray, " setting"]) -> Float[np.ndarray, "datum datum"]:
        self.variance = np.exp(2 * logs[0])
        if not self.squares:
            self.share = self.variance * (self.matrix @ self.matrix.T)
            return self.share
        scaled = [
            square * np.exp(-2 * log) for square, log in zip(self.squares, logs[1:], strict=True)
        ]
        distance = np.sqrt(sum(scaled))
        value = correlation(self.field.shape, distance)
        slope = self.variance * decay(self.field.shape, distance, value)
        self.by_range = [slope * square for square in scaled]
        value[np.diag_indices_from(value)] += self.field.nugget
        self.share = self.variance * (self.matrix @ value @ self.matrix.T)
        return self.share

    def derivatives(self, inverse: np.ndarray, weights: np.ndarray) -> tuple[list, list]:
        """tr(K⁻¹ dK) and dK K⁻¹ y for each setting, at the last `covariance`."""
        traces, images = [2 * np.vdot(inverse, self.share)], [2 * self.share @ weights]
        if self.squares:
            inner, pulled = self.matrix.T @ (inverse @ self.matrix), weights @ self.matrix
            traces += [np.vdot(inner, change) for change in self.by_range]
            images += [self.matrix @ (change @ pulled) for change in self.by_range]
        return traces, images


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
    parts = [_Part(field, sensitivity, most) for field in start.fields]
    ends = np.cumsum([0] + [1 + len(field.ranges) for field in start.fields])
    free = np.array([c for field in start.fields for c in field.chosen] + [least_noise is not None])
    centre, logs = np.log(_values(guess)), np.log(_values(start))
    best, step, radius = (np.inf, logs), np.zeros(len(logs)), 1.0
    for _ in range(steps):
        total = np.exp(2 * logs[-1]) * np.eye(len(data))
        for part, a, b in zip(parts, ends, ends[1:], strict=False):
            total += part.covariance(logs[a:b])
        factor, failed = dpotrf(total, lower=True, overwrite_a=True)
        weights = dpotrs(factor, data, lower=True)[0]
        cost = np.inf if failed else np.log(np.diag(factor)).sum() + data @ weights / 2
        cost += np.sum((logs - centre)[free] ** 2) / (2 * _SPREAD**2)
        if not cost < best[0]:
            step, radius = step / 3, radius / 2
            logs = best[1] + step
            continue
        best = cost, logs
        inverse = dpotri(factor, lower=True)[0]
        inverse = inverse + np.tril(inverse, -1).T
        found = [part.derivatives(inverse, weights) for part in parts]
        by_noise = 2 * np.exp(2 * logs[-1])
        traces = np.array([t for pair in found for t in pair[0]] + [by_noise * np.trace(inverse)])
        images = np.array([i for pair in found for i in pair[1]] + [by_noise * weights])
        slope = ((traces - images @ weights) / 2 + (logs - centre) / _SPREAD**2)[free]
        information = images[free] @ inverse @ images[free].T / 2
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
