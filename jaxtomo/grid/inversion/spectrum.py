"""The discrete Picard condition, which shows how much damping the picks need."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.problem import Jacobian
from jaxtomo.inverse.result import BaseResult

_MOST_PICKS = 1280


class Picard(NamedTuple):
    """The singular values of the normalised system (eq. 9), and the data along each.

    Attributes:
        singular_value: The singular values, from the largest to the smallest.
        coefficient: |uᵀd| for each, where d is the data less what the prior mean explains, in units
            of the errors. Where it levels off near 1 the data are noise, and the damping should be
            about the singular value there.
        picks: The number of picks that were used.
    """

    singular_value: Float[np.ndarray, " value"]
    coefficient: Float[np.ndarray, " value"]
    picks: int


def picard(result: BaseResult) -> Picard:
    """Compute the singular values of an inversion, linearised about its fitted model.

    Rows are divided by the errors, and columns are multiplied by the deviations of the prior. If
    there are more than 1,280 picks, that many are drawn at random, and keep their weights.

    Args:
        result: A result of `jaxtomo.invert`.

    Returns:
        The singular values, and the data along each.

    Raises:
        InputError: If the result does not hold its inversion.
    """
    if (inversion := result.inversion) is None:
        raise InputError("The result does not hold its inversion. Invert the picks again.")
    problem, scale = inversion.problem, np.asarray(inversion.objective.prior.scale, float)
    predicted, jacobian = problem.linearise(inversion.fitted)
    residual = np.asarray(problem.observed, float) - np.asarray(predicted)
    rows = np.flatnonzero(np.asarray(problem.used) & np.isfinite(residual))
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_PICKS])
    columns, values = jax.device_get(jax.jit(Jacobian.entries)(jacobian, rows))
    error = np.asarray(problem.error, float)[rows]
    row = np.broadcast_to(np.arange(len(rows))[:, None], columns.shape)
    entries = (values / error[:, None]).ravel(), (row.ravel(), columns.ravel())
    matrix = csr_array(entries, (len(rows), len(scale)))
    from_mean = np.asarray(inversion.fitted) - np.asarray(inversion.mean)
    data = residual[rows] / error + matrix @ from_mean
    matrix = matrix * scale
    squares, vectors = np.linalg.eigh((matrix @ matrix.T).toarray())
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[::-1]
    return Picard(np.sqrt(squares[kept]), np.abs(data @ vectors[:, kept]), len(rows))
