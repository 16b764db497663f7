"""For each method, the variables of its model.nc and of its velocity.nc.

A module has `variables(model)` and its inverse `model(data)`, both less the statics, and
`grid_variables(model, coverage)`, whose axes do not depend on the model's parameters.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

Variable = tuple[str, str | tuple[str, ...], Any, str]
"""Name, dimensions, values and description."""

Coverage = Sequence[Float[np.ndarray, "..."]]
"""As in `Result.coverage`."""
