"""The predicted attributes, rays and coverage that are reported for a model and its picks."""

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.status import Status
from jaxtomo.inverse.defaults import rays_to_keep
from jaxtomo.inverse.setup import Prediction
from jaxtomo.nip.attributes import ANGLE, POSITION, TIME, Attributes, M
from jaxtomo.nip.forward.descend import descend
from jaxtomo.nip.forward.points import NO_DIP, modelled, traced_down, with_points_for
from jaxtomo.nip.model import SplineModel

_PIECES = 3
"""The number of pieces into which each segment of a ray is cut, for the coverage."""


def prediction(
    model: SplineModel, picks: Attributes, at_start: Int[np.ndarray, " pick"] | None = None
) -> Prediction:
    """Model every pick. `at_start` is the status of each in the starting model."""
    model = with_points_for(model, picks)
    values, status = modelled(model, picks)
    marked = (np.asarray(model.points)[:, 2] == NO_DIP) & (picks.status == Status.OK)
    if marked.any():
        # Find out why such a pick has no point: its ray fails in this model, or it failed earlier.
        points = np.array(model.points)
        points[marked] = traced_down(model, picks[marked])
        for reason in at_start, modelled(model.with_points(points), picks)[1]:
            if reason is not None:
                status = np.where(marked & (reason != Status.OK), reason, status)
    status = np.where(picks.status == Status.OK, status, picks.status)
    found = status == Status.OK
    values[~found] = np.nan
    x, z, dip = np.where(found, np.asarray(model.points).T, np.nan)
    with np.errstate(divide="ignore"):
        radius = 1 / (picks.v0 * values[:, M])
    columns = {"reflector_x": x, "reflector_z": z, "dip": dip}
    columns |= {"predicted_x": values[:, POSITION], "predicted_angle": values[:, ANGLE]}
    columns |= {"predicted_radius": radius}

    paths = descend(model, values[found], picks.v0[found])[..., :2]
    drawn = np.isfinite(paths[:, 0, 0])
    paths, rows = paths[drawn], np.flatnonzero(found)[drawn]
    some = rays_to_keep(np.arange(len(rows)))
    return Prediction(
        model,
        np.where(found, values[:, TIME], np.inf),
        status,
        (_coverage(model, paths),),
        dict(zip(rows[some].tolist(), paths[some], strict=True)),
        columns,
        (picks.values - values) / picks.errors,
    )


def _coverage(
    model: SplineModel, paths: Float[np.ndarray, "ray vertex 2"]
) -> Float[np.ndarray, "row column"]:
    """Return the length of ray per unit area, in even cells that fill the model's extent."""
    extent = np.array(model.extent)
    counts = [2 * len(model.z), max(3 * (len(model.x) - 1), 1)]
    steps, total = np.diff(paths, axis=1), np.zeros(counts)
    lengths = np.linalg.norm(steps, axis=2).ravel() / _PIECES
    for share in (np.arange(_PIECES) + 0.5) / _PIECES:
        x, z = (paths[:, :-1] + share * steps).reshape(-1, 2).T
        total += np.histogram2d(z, x, counts, extent[::-1], weights=lengths)[0]
    return total * total.size / np.ptp(extent, axis=1).prod()
