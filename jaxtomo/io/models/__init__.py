"""For each method, the variables of its model.nc and of its velocity.nc.

A module has `variables(model)` and its inverse `model(data)`, both less the statics, and
`grid_variables(model, coverage)`, whose axes do not depend on the model's parameters.

If the first parameters are velocities or slownesses at points, and the rest are depths, the module
has `velocity_nodes(model)`: those points, as `(x, [y], z)`. Appraisal is then exact and quick.
Without it, a model's parameters may be any coefficients, and appraisal samples `grid_variables`.
It also fits its test patterns through that, a parameter at a time, which the module may shorten
with `velocity_count(model)`, how many of the first parameters set velocity; or spare it with
`velocity_change(model, pattern)`, the change that scales velocity by 1 + `pattern(points)`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

Variable = tuple[str, str | tuple[str, ...], Any, str]
"""Name, dimensions, values and description."""

Coverage = Sequence[Float[np.ndarray, "..."]]
"""As in `Result.coverage`."""
