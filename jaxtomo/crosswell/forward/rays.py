"""Traced rays as polylines on the host."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxtomo.crosswell.forward.solve import Solution
from jaxtomo.crosswell.forward.survey import Survey
from jaxtomo.crosswell.polynomial import value
from jaxtomo.runtime.sharding import all_gather

_CHUNK = 512

_whole = jax.jit(all_gather)


def vertices(
    survey: Survey, solution: Solution, data: Int[np.ndarray, " ray"]
) -> Iterator[Float[np.ndarray, "some surface 3"]]:
    """Yield the rays of `data` in chunks, from the top down and in the tracer's coordinates.

    Above its upper end and below its lower end, a ray's vertices repeat those ends.
    """
    solution = _whole(solution) if jax.process_count() > 1 else solution
    survey, (_, rows, first, last, rises) = jax.device_get((survey, solution))
    surface = np.arange(len(survey.surfaces))
    for some in np.split(data, range(_CHUNK, len(data), _CHUNK)):
        bundle, ray = np.divmod(survey.slot[some], survey.datum.shape[1])
        x, y = rows.x[bundle, :, ray], rows.y[bundle, :, ray]
        points = np.stack([x, y, value(survey.surfaces.T, x, y)], axis=-1)
        ends = survey.ends[:, some]
        upper, lower = np.where(rises[some, None], ends[::-1], ends)[:, :, None]
        points = np.where((surface > last[some, None])[..., None], lower, points)
        yield np.where((surface <= first[some, None])[..., None], upper, points).astype(float)
