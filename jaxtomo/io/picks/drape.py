"""Placing sensors on the ground, for picks that have no heights."""

import os
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import distinct
from jaxtomo.io.files import FilePath
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.picks.topography import Points, read_topography

_LEEWAY = 0.01
"""A sensor may be above the ground by this share of the survey's size."""


def with_topography(found: PickTable, path: FilePath) -> PickTable:
    """Return the picks `found`, placed on the ground that the file describes."""
    name, notes = os.fspath(path), list(found.notes)
    ground, tape = read_topography(name, found.sources.shape[1], found.length_unit, notes)
    ends = np.stack([found.sources, found.receivers])
    if tape is not None and ends[..., -1].any(axis=1).all():
        notes.append("The picks have heights of their own, so the tape distances were not used.")
    elif tape is not None:
        ends[..., 0] = _from_tape(ends[..., 0], tape, ground[:, 0])
        notes.append(f"Positions were taken as tape distances, and converted to x by {name}.")
    sensors, index = distinct(np.concatenate(ends))
    surface, beyond = _depths(ground, sensors[:, :-1])
    size = np.ptp(sensors, axis=0).max()
    too_coarse = np.ptp(ground[:, :-1], axis=0).max() > 200 * size and not _among(ground, sensors)
    if beyond.mean() > 0.5 or too_coarse:
        raise InputError(
            f"{name} covers x = {ground[0, 0]:.10g} to {ground[-1, 0]:.10g}, while the sensors lie "
            f"from x = {sensors[0, 0]:.10g} to {sensors[-1, 0]:.10g}. Give points along the "
            "survey, in the coordinates and the unit of the picks."
        )
    if beyond.any():
        notes.append(
            f"{beyond.sum():,} of {len(sensors):,} sensors lie beyond the topography, which was "
            "taken as level there."
        )
    burial = sensors[:, -1]
    if burial.min() == 0 and not ends[..., -1].any(axis=1).all():
        ends[..., -1] += surface[index].reshape(2, -1)
        buried = ", and those with a depth that far below it" if burial.any() else ""
        notes.append(f"The sensors were put on the ground of {name}{buried}.")
    elif (burial := burial - surface).min() < -_LEEWAY * size:
        where = ", ".join(f"{value + 0:.10g}" for value in sensors[burial.argmin()])
        raise InputError(
            f"{name}: the picks have heights of their own, and the sensor at ({where}), with z as "
            f"depth, is {-burial.min():.4g} above this ground. Use one datum for both, or leave "
            "the topography out."
        )
    else:
        notes.append(
            f"The sensors keep their own heights, {max(burial.min(), 0) + 0:.4g} to "
            f"{max(burial.max(), 0) + 0:.4g} below the ground of {name}."
        )
    topography = ground if ground.shape[1] == 2 else None
    return replace(
        found, sources=ends[0], receivers=ends[1], notes=notes, topography=topography, flat=False
    )


def _from_tape(
    distance: Float[np.ndarray, "2 pick"],
    tape: Float[np.ndarray, " point"],
    x: Float[np.ndarray, " point"],
) -> Float[np.ndarray, "2 pick"]:
    """Convert distances along the tape to x. Beyond the tape's ends, the ground is level."""
    order, beyond = np.argsort(tape), distance - np.clip(distance, tape.min(), tape.max())
    return np.interp(distance, tape[order], x[order]) + np.sign(tape[-1] - tape[0]) * beyond


def _among(ground: Points, sensors: Points) -> bool:
    """Tell whether two or more points of the ground lie within the survey's range of x."""
    return int(np.sum((ground[:, 0] >= sensors[0, 0]) & (ground[:, 0] <= sensors[-1, 0]))) > 1


def _depths(
    ground: Points, places: Points
) -> tuple[Float[np.ndarray, " place"], Bool[np.ndarray, " place"]]:
    """Return the ground's z at `places`, and which of them lie beyond its points."""
    known = ground[:, :-1]
    if known.shape[1] == 2:
        centre = known.mean(axis=0)
        _, spread, directions = np.linalg.svd(known - centre, full_matrices=False)
        known, places = ((points - centre) @ directions.T for points in (known, places))
        if spread[1] > 0.05 * spread[0]:
            from scipy.interpolate import griddata

            depth = griddata(known, ground[:, -1], places)
            beyond = np.isnan(depth)
            nearest = griddata(known, ground[:, -1], places, "nearest")
            return np.where(beyond, nearest, depth), beyond
    order, length = np.argsort(known[:, 0]), np.ptp(known[:, 0])
    along = places[:, 0]
    beyond = np.abs(along - np.clip(along, *known[order[[0, -1]], 0])) > 1e-9 * length
    beyond |= np.any(np.abs(places[:, 1:]) > 0.1 * length, axis=1)
    return np.interp(along, known[order, 0], ground[order, -1]), beyond
