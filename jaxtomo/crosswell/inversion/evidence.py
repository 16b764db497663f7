"""The marginal likelihood of the four penalties and the noise level.

The problem is linearised, and written in cosines of the layer's number, where the penalties are
block diagonal. At the maximum, the cost that each penalty meets equals the degrees of freedom that
it governs.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri  # pyright: ignore[reportAttributeAccessIssue]
from scipy.special import exprel

from jaxtomo.crosswell.inversion.penalty import Deviations, Forms, cosines, parts
from jaxtomo.inverse.evidence import Hyperparameters, Likelihood, maximise

GUESS = Deviations(vertical=0.02, drift=0.005, tangential=0.05, normal=0.025)
"""Where the search starts. Unless it is set, `normal` keeps this ratio to `tangential`."""

_LEAST, _MOST = np.array([1e-4, 5e-3, 1e-4, 1e-4]), np.array([0.3, 1, 0.2, 0.1])
"""Bounds on the deviations, with `drift` as a share of `vertical`.

A lateral change that all layers share is almost hidden from the rays, so without a bound it takes
up whatever else the model cannot explain. Beds differ more from each other than from side to side;
without that bound, errors that vary with the angle are fitted by wild changes along each bed.
"""
_SPREAD = 10.0
"""The standard deviation of each logarithm before the picks are seen, which is next to no limit."""
_UNKNOWNS = 1000
"""About as many are kept: the finest modes change only a layer's mean."""


def choose_penalties(
    sensitivity: Float[np.ndarray, "pick layer 10"],
    data: Float[np.ndarray, " pick"],
    forms: Forms,
    free: Bool[np.ndarray, " 10"],
    given: list[float | None],
    noise: tuple[float, float],
) -> tuple[Deviations, float]:
    """The likeliest deviations where none is `given`, and the noise level within its range.

    `data` is `sensitivity` times the relative change from the start, plus noise; both are in
    units of the stated errors.
    """
    chosen = np.array([value is None for value in (*given, None)])
    chosen[3:] = False, noise[0] < noise[1]
    # `drift` and `normal`, unless they are set, are searched as shares of the deviation before.
    powers = np.eye(5)
    powers[1, 0], powers[3, 2] = given[1] is None, given[3] is None
    shares = (
        GUESS.vertical,
        GUESS.drift / GUESS.vertical,
        GUESS.tangential,
        GUESS.normal / GUESS.tangential,
    )
    start = np.array(
        [*(value or share for value, share in zip(given, shares, strict=True)), noise[0]]
    )
    likelihood = _PenaltyLikelihood(sensitivity, data, forms, free, powers)
    bounds = np.append(_LEAST, noise[0]), np.append(_MOST, noise[1])
    values = maximise(likelihood, Hyperparameters(start, chosen, start, _SPREAD, *bounds))
    *deviations, level = np.prod(values**powers, axis=1).tolist()
    return Deviations(*deviations), level


class _PenaltyLikelihood(Likelihood):
    """The deviations and the noise level are products of the values, raised to `powers`."""

    def __init__(
        self,
        sensitivity: np.ndarray,
        data: np.ndarray,
        forms: Forms,
        free: np.ndarray,
        powers: np.ndarray,
    ) -> None:
        layers = sensitivity.shape[1]
        modes, roughness = cosines(layers)
        means = min(layers, _UNKNOWNS // 2)
        full = min(means, (_UNKNOWNS - means) // (free.sum() - 1))
        used = np.zeros((means, len(free)), bool)
        used[:, 0], used[:full] = True, free
        lateral = (modes[:full] @ sensitivity[..., free]).reshape(len(data), -1)
        self.matrix = np.hstack([lateral, sensitivity[..., 0] @ modes[full:means].T])
        self.normal, self.right_side = self.matrix.T @ self.matrix, data @ self.matrix
        (on_differences, on_layers), always = parts(forms, layers)
        self.mask = used[:, :, None] & used[:, None]
        shapes = roughness[:means, None, None] * on_differences[:, None] + on_layers[:, None]
        self.shapes, self.always = (
            shapes * self.mask,
            np.where(self.mask, always, np.eye(len(free))),
        )
        mode = np.nonzero(used)[0]
        self.within, self.ends = np.nonzero(mode[:, None] == mode), np.cumsum(used.sum(axis=1))
        self.data, self.powers = data, powers

    def cost(self, values: np.ndarray) -> float:
        self.weights = np.prod(values**self.powers, axis=1) ** -2.0
        self.precision = np.tensordot(self.weights[:4], self.shapes, 1) + self.always
        total = self.normal * self.weights[4]
        total[self.within] += self.precision[self.mask]
        self.factor, failed = dpotrf(total, lower=True, overwrite_a=True)
        if failed:
            return np.inf
        found = dpotrs(self.factor, self.right_side * self.weights[4], lower=True)[0]
        products = found[self.within[0]] * found[self.within[1]]
        misfit = np.sum((self.data - self.matrix @ found) ** 2)
        self.costs = self.weights * np.append(self.shapes[:, self.mask] @ products, misfit)
        squares = self.precision[self.mask] @ products + self.costs[4]
        prior = np.linalg.slogdet(self.precision)[1].sum() + len(self.data) * np.log(
            self.weights[4]
        )
        return (squares - prior) / 2 + np.log(np.diag(self.factor)).sum()

    def derivatives(self, values: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = np.split(dtrtri(self.factor, lower=True)[0], self.ends[:-1], axis=1)
        covariance = np.concatenate([(block.T @ block).ravel() for block in blocks])
        explained = np.linalg.inv(self.precision)[self.mask] - covariance
        spare = max(len(self.data) - self.precision[self.mask] @ explained, 1)
        freedom = np.append(self.weights[:4] * (self.shapes[:, self.mask] @ explained), spare)
        # With this curvature, a Newton step scales each weight by freedom / cost (MacKay's rule).
        excess = np.log((np.maximum(freedom, 0) + 1e-3) / (self.costs + 1e-3))
        curvature, powers = 2 * (self.costs + 1e-3) * exprel(excess), self.powers[:, free]
        return (freedom - self.costs) @ powers, powers.T * curvature @ powers
