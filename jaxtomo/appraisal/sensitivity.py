"""The Jacobian A at the fitted model, in units of the true errors, and the matrix H = AᵀA."""

from collections.abc import Iterator

import equinox as eqx
import numpy as np
from scipy.sparse import csr_array

from jaxtomo.appraisal.refit import inversion_of
from jaxtomo.inverse.evidence import SAMPLE
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.problem import Data, Jacobian
from jaxtomo.inverse.result import BaseResult, kept_weight
from jaxtomo.runtime.sharding import replicate


class Sensitivity(eqx.Module):
    jacobian: Jacobian
    weight: Data
    """The inverse variance of each datum: zero if it is not modelled, and small for an outlier."""

    @classmethod
    def of(cls, result: BaseResult) -> "Sensitivity":
        inversion = inversion_of(result)
        problem, objective = inversion.problem, inversion.objective
        predicted, jacobian = result._linearised or problem.linearise(inversion.fitted)
        # This repeats `Objective.misfit` in NumPy, so that nothing needs to be compiled.
        predicted, error = np.asarray(predicted), problem.true_error(float(objective.noise))
        modelled = np.asarray(problem.used) & np.isfinite(predicted)
        size = np.where(modelled, np.asarray(problem.observed) - predicted, 0) / error
        weight = modelled * kept_weight(size, float(objective.threshold)) / error**2
        return cls(jacobian, replicate(weight))

    @property
    def count(self) -> int:
        """The number of data that are modelled."""
        return int(np.count_nonzero(np.asarray(self.weight)))

    def normal(self, vector: Vector) -> Vector:
        """Multiply `vector` by H."""
        return self.jacobian.rmv(self.weight * self.jacobian.mv(vector))

    def rows(self) -> Iterator[csr_array]:
        """Yield the rows of A for the modelled data, a block at a time."""
        root = np.sqrt(np.asarray(self.weight, float))
        modelled = np.flatnonzero(root)
        for start in range(0, len(modelled), SAMPLE):
            rows = modelled[start : start + SAMPLE]
            yield self.jacobian.sparse(rows, root[rows])
