"""Letting the picks choose the four penalties and the noise level, by marginal likelihood.

The problem is linearised, and written in cosines of the layer's number, where the penalties are
block diagonal. Each weight is then scaled by the degrees of freedom that it governs over the cost
that it meets (MacKay's rule), until the two agree.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg.lapack import dpotrf, dtrtri  # pyright: ignore[reportAttributeAccessIssue]

from jaxtomo.crosswell.penalty import Deviations, Forms, cosines, parts

GUESS = Deviations(vertical=0.02, drift=0.005, tangential=0.05, normal=0.025)
"""Where the search starts. Unless it is set, `normal` keeps this ratio to `tangential`."""

_LEAST, _MOST = 1e-4, np.array([0.3, 0.3, 0.2, 0.1])
"""Limits of the deviations. A lateral change that all layers share is all but hidden from the rays,
so without a limit it takes up whatever else the model cannot explain."""

_ROUNDS = 16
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
    layers = sensitivity.shape[1]
    modes, roughness = cosines(layers)
    means = min(layers, _UNKNOWNS // 2)
    full = min(means, (_UNKNOWNS - means) // (free.sum() - 1))
    kept = np.zeros((layers, len(free)), bool)
    kept[:means, 0], kept[:full] = True, free
    matrix = np.hstack(
        [
            (modes[:full] @ sensitivity[..., free]).reshape(len(data), -1),
            sensitivity[..., 0] @ modes[full:means].T,
        ]
    )
    normal, pull = matrix.T @ matrix, data @ matrix

    (on_differences, on_layers), always = parts(forms, layers)
    mask = kept[:means, :, None] & kept[:means, None]
    shapes = (roughness[:means, None, None] * on_differences[:, None] + on_layers[:, None]) * mask
    always = np.where(mask, always, np.eye(len(free)))
    mode = np.nonzero(kept)[0]
    within = np.nonzero(mode[:, None] == mode)
    # Which weights move together; those that are set belong to no group.
    open_ = np.array([value is None for value in given])
    groups = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]]) * open_ * open_[:3, None]
    first = [guess if value is None else value for value, guess in zip(given, GUESS, strict=True)]
    first[3] = given[3] or first[2] * GUESS.normal / GUESS.tangential
    weights, level = np.array(first) ** -2.0, noise[0]

    for _ in range(_ROUNDS):
        precision = np.tensordot(weights, shapes, 1) + always
        total = normal / level**2
        total[within] += precision[mask]
        factor, failed = dpotrf(total, lower=True, overwrite_a=True)
        if failed:  # errors so small that rounding outweighs the penalty
            level = min(10 * level, noise[1])
            continue
        root = dtrtri(factor, lower=True, overwrite_c=True)[0]
        found = root.T @ (root @ pull) / level**2
        blocks = np.split(root, np.cumsum(kept[:means].sum(axis=1))[:-1], axis=1)
        covariance = np.concatenate([(block.T @ block).ravel() for block in blocks])
        explained = np.linalg.inv(precision)[mask] - covariance
        freedom = groups @ (weights * (shapes[:, mask] @ explained))
        cost = groups @ (weights * (shapes[:, mask] @ (found[within[0]] * found[within[1]])))
        ratio = np.clip((np.maximum(freedom, 0) + 1e-3) / (cost + 1e-3), 0.05, 20)
        limited = np.clip(weights * np.exp(np.log(ratio) @ groups), _MOST**-2.0, _LEAST**-2)
        weights = np.where(groups.any(axis=0), limited, weights)
        # Beds differ more from each other than from side to side. Without this, errors that vary
        # with the angle, as those of ray theory do, are fitted by wild changes along each bed.
        weights[1] = max(weights[1], weights[0] * open_[1])
        spare = max(len(data) - precision[mask] @ explained, 1)
        before, level = level, np.sqrt(np.sum((data - matrix @ found) ** 2) / spare)
        level = float(np.clip(level, *noise))
        if np.abs(freedom - cost).max() < 0.5 and abs(level / before - 1) < 0.02:
            break
    return Deviations(*(weights**-0.5).tolist()), level
