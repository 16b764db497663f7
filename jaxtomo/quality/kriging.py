"""The times of one shot, predicted from those of the shots around it, with their covariance.

Time is taken for a curve against distance plus random fields of the two ends of the path and of its
midpoint. The fields treat a source and a receiver alike, so reciprocity holds. The picks choose the
variance of each field, so rough ground widens the predictions, and is not taken for a fault.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg.lapack import dpotri  # pyright: ignore[reportAttributeAccessIssue]
from scipy.spatial.distance import cdist

from jaxtomo.core.picks import distinct

Points = Float[np.ndarray, "pick axis"]
Values = Float[np.ndarray, " pick"]
Matrix = Float[np.ndarray, "pick pick"]

_USUAL = {
    "curve": 0.1,
    "broad ends": 0.1,
    "narrow ends": 0.03,
    "midpoint": 0.03,
    "broad path": 0.03,
    "narrow path": 0.01,
    "receiver": 0.005,
    "trigger": 0.01,
    "noise": 0.01,
    "relative noise": 0.01,
}
"""The usual deviation of each term on a refraction line, as a share of the time. With few picks the
deviations stay near these."""
_BROAD, _NARROW = 0.25, 0.05
"""The ranges of the fields along the ground, as shares of the longest distance."""
_BINS, _ROUNDS = 10, 5
"""The knots of the curve, and the rounds in which the variances and the blunders settle."""
_BLUNDER = 3.5
"""A pick is a blunder if it is this many deviations from what all the others predict."""
_BLUNDER_COST = 3.0
"""Minus the logarithm of the chance that a pick is a blunder, which is taken as one in twenty."""
_CHUNK = 100
"""Further picks are predicted so many at a time, to bound the memory."""
_NOTABLE = 3.0
"""A delay is notable if its square is this many variances. A quarter of the shots can raise the
variance of the trigger so far that each of them reaches only four."""


class Paths(NamedTuple):
    """Picks of one phase, and the record that each is from."""

    sources: Points
    receivers: Points
    time: Values
    record: Int[np.ndarray, " pick"]

    @property
    def distance(self) -> Values:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    def only(self, rows: np.ndarray | slice) -> "Paths":
        return Paths(*(column[rows] for column in self))


class Misfit(NamedTuple):
    """How well the times of a record match a prediction.

    Attributes:
        cost: Minus their log likelihood, with any blunders counted as such.
        excess: How far `cost` is above its mean for times that the prediction describes.
        delay: The time by which all are late, if that was allowed for.
    """

    cost: float
    excess: float
    delay: float


class Kriging:
    """The terms of the times, fitted to `paths`. The variances start from those of `earlier`."""

    def __init__(self, paths: Paths, earlier: "Kriging | None" = None) -> None:
        self.paths, distance = paths, paths.distance
        self.longest, self.typical = distance.max(), float(np.median(paths.time))
        # The knots crowd towards short distances, where the curve bends most.
        order = np.argsort(distance)
        edges = np.unique((np.linspace(0, 1, _BINS + 1) ** 2 * len(order)).astype(int))
        bins = [rows for rows in np.split(order, edges[edges > 2]) if len(rows)]
        self.knots = np.array([np.median(np.c_[distance, paths.time][n], axis=0) for n in bins]).T

        terms, usual = self._terms(paths, paths, True), np.array([*_USUAL.values()]) ** 2
        self.variances = usual if earlier is None else earlier.variances
        residual, self.extra = paths.time - self.curve(distance), np.zeros(len(distance))
        flat = terms.reshape(len(terms), -1)
        for _ in range(_ROUNDS):
            self.precision = _inverse(self._sum(terms) + np.diag(self.extra))[0]
            self.weights = self.precision @ residual
            # This is the update of MacKay (1992), with each usual variance as one more datum.
            seen = self.variances**2 * (terms @ self.weights @ self.weights) + usual
            self.variances = seen / (self.variances * (flat @ self.precision.ravel()) + 1)
            self.extra = _blunder_variances(self.precision, self.weights, self.extra)
        self.precision = _inverse(self._sum(terms) + np.diag(self.extra))[0]
        self.weights = self.precision @ residual

    def curve(self, distance: np.ndarray) -> np.ndarray:
        """Return the usual time at each distance. Beyond its knots it runs straight on."""
        x, t = self.knots
        first, last = np.maximum(np.diff(t) / np.maximum(np.diff(x), 1e-3 * x[-1]), 0)[[0, -1]]
        start = max(t[0] - first * x[0], 0.01 * t[0])
        return np.interp(
            distance, np.r_[0, x, 3 * x[-1]], np.r_[start, t, t[-1] + 2 * last * x[-1]]
        )

    def left_out(self, record: int) -> tuple[Values, Matrix]:
        """Return what `residual` would for a fitted record, had it been left out of the sums."""
        rows = np.flatnonzero(self.paths.record == record)
        covariance = _inverse(self.precision[np.ix_(rows, rows)])[0]
        return covariance @ self.weights[rows], covariance - np.diag(self.extra[rows])

    def surprises(self, record: int, further: Paths) -> Values:
        """Return how many deviations each pick of a record is from what the other picks predict.

        The record's fitted picks come first, and then its `further` ones.
        """
        diagonal, own = np.diag(self.precision), self.paths.record == record
        variance = np.maximum(1 / diagonal - self.extra, np.finfo(float).eps / diagonal)
        found = [(self.weights / diagonal / np.sqrt(variance))[own]]
        for first in range(0, len(further.time), _CHUNK):
            residual, covariance = self.residual(further.only(slice(first, first + _CHUNK)))
            found.append(residual / np.sqrt(np.diag(covariance)))
        return np.concatenate(found)

    def most_delayed(self, count: int) -> list[int]:
        """Return up to `count` records with notable delays, each with those before allowed for."""
        numbers, index = np.unique(self.paths.record, return_inverse=True)
        member = np.eye(len(numbers))[index]
        pull, normal = self.weights @ member, member.T @ self.precision @ member
        found = []
        for _ in range(count):
            best = np.argmax(pull**2 / np.diag(normal))
            if found and pull[best] ** 2 < _NOTABLE * normal[best, best]:
                break
            found.append(int(numbers[best]))
            share, others = normal[best] / normal[best, best], numbers != numbers[best]
            pull, numbers = (pull - share * pull[best])[others], numbers[others]
            normal = (normal - np.outer(share, normal[best]))[others][:, others]
        return found

    def residual(self, record: Paths) -> tuple[Values, Matrix]:
        """Return the times of a further record less their prediction, and the covariance."""
        across = self._sum(self._terms(record, self.paths, False))
        own = self._sum(self._terms(record, record, True))
        residual = record.time - self.curve(record.distance) - across @ self.weights
        return residual, own - across @ self.precision @ across.T

    def _sum(self, terms: Float[np.ndarray, "term pick other"]) -> Matrix:
        return np.tensordot(self.variances, terms, 1)

    def _terms(self, a: Paths, b: Paths, same: bool) -> Float[np.ndarray, "term pick other"]:
        """Return the covariance of each term of `_USUAL` between two sets of paths."""
        times, delays, logs, headings, ends, index = [], [], [], [], [], []
        for paths in a, b:
            distance = paths.distance
            times.append(time := self.curve(distance))
            # The time spent near an end stops growing once the ray is refracted.
            delays.append(time / np.hypot(1, 2 * time / self.typical))
            logs.append(np.log(distance / self.longest + _NARROW))
            headings.append(
                (paths.receivers - paths.sources) / (distance + 1e-9 * self.longest)[:, None]
            )
            sensors, where = distinct(np.r_[paths.sources, paths.receivers])
            ends.append(sensors / self.longest)
            index.append(np.split(where, 2))
        apart, alike = cdist(*ends), np.exp(-np.abs(np.subtract.outer(*logs)))
        whole, near = np.outer(*times), np.outer(*delays)
        summed, opposed = [], []
        for field in _matern(apart / _BROAD), np.exp(-apart / _NARROW):
            (ss, sr), (rs, rr) = ([field[i][:, j] for j in index[1]] for i in index[0])
            summed.append(ss + rr + (mixed := sr + rs))
            opposed.append(ss + rr - mixed)
        middles = cdist(*((one.sources + one.receivers) / (2 * self.longest) for one in (a, b)))
        at_ends, along = near * np.sqrt(alike), self.typical**2 * headings[0] @ headings[1].T
        noise = np.eye(*whole.shape) * same
        return np.array([
            whole * alike,
            at_ends * summed[0],
            at_ends * summed[1],
            whole * alike * _matern(middles / _BROAD),
            along * opposed[0],
            near / self.typical**2 * 4 * along * opposed[1],
            self.typical**2 * (apart == 0)[index[0][1]][:, index[1][1]],
            self.typical**2 * np.equal.outer(a.record, b.record),
            self.typical**2 * noise,
            whole * noise,
        ])  # fmt: skip


def misfit(residual: Values, covariance: Matrix, delay: float = 0.0) -> Misfit:
    """Score a record's residuals. They may share a delay, whose deviation is `delay`."""
    extra, found, usual = np.zeros(len(residual)), [], 0.0
    for _ in range(_ROUNDS):
        precision, log_determinant = _inverse(covariance + delay**2 + np.diag(extra))
        weights = precision @ residual
        cost = float((residual @ weights + log_determinant) / 2 + _BLUNDER_COST * np.sum(extra > 0))
        usual = (len(residual) + log_determinant) / 2 if not found else usual
        found.append(Misfit(cost, cost - usual, delay**2 * weights.sum()))
        if not (extra := _blunder_variances(precision, weights, extra)).any():
            break
    return min(found)


def _blunder_variances(precision: Matrix, weights: Values, extra: Values) -> Values:
    """Return the variance to add to each pick that the others contradict, in place of `extra`."""
    diagonal = np.diag(precision)
    square, variance = (weights / diagonal) ** 2, 1 / diagonal - extra
    return np.where(square > _BLUNDER**2 * variance, square, 0)


def _matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance) * np.exp(-distance)


def _inverse(matrix: Matrix) -> tuple[Matrix, float]:
    """Return the inverse of a covariance, and the logarithm of its determinant."""
    root = np.linalg.cholesky(matrix)
    lower = dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(np.diag(root)).sum())
