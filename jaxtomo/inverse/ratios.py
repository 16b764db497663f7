"""Ratios of velocities as parameters of a model: Vp/Vs, and elliptical anisotropy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.runtime.constant import is_traced

ANISOTROPY_DEVIATION, ANISOTROPY_BOUNDS = 0.15, (0.4, 4.0)
"""The prior deviation of horizontal over vertical velocity about 1, and its bounds."""


def as_ratios(values: Any) -> Any:
    """Return `values` as an array, or None, and refuse any that is known not to be positive."""
    if values is None or is_traced(*jax.tree.leaves(values)):
        return values if values is None else jnp.asarray(values, float)
    values = np.array(values, float)
    if not np.all(np.isfinite(values) & (values > 0)):
        raise InputError("Ratios of velocities must be positive and finite.")
    return values
