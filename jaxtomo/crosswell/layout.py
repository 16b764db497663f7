"""Which wells a survey has, and which pairs of them make profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.crosswell.box import in_space
from jaxtomo.crosswell.well import Log, Well

_SCALING = np.array([1, 1, 0.15])
"""Depth is scaled down, since sensors of one well may be far apart in depth but not on the map."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The wells in which the sensors of some picks lie.

    Attributes:
        names: The name of each well.
        sensors: The sensors of each well, from the top down.
        ends: The index of the well of each pick's source, and of its receiver.
    """

    names: list[str]
    sensors: list[Float[np.ndarray, "sensor 3"]]
    ends: Int[np.ndarray, "2 pick"]

    @classmethod
    def of(cls, picks: Picks, wells: Mapping[str, Well] | None = None) -> "Layout":
        """Group the sensors into wells.

        Names come from the picks' `source_well` and `receiver_well`, or else from `wells`.
        """
        ends = in_space(np.stack([picks.sources, picks.receivers]))
        points, index = distinct(ends.reshape(-1, 3))
        if {"source_well", "receiver_well"} <= set(picks.extra):
            labels = np.r_[picks.extra["source_well"], picks.extra["receiver_well"]]
            unique, member = np.unique(labels, return_inverse=True)
            names = unique.tolist()
        else:
            apart = np.linalg.norm((ends[1] - ends[0])[:, :2], axis=1)
            reach = 0.35 * np.percentile(apart[apart > 0], 10) if apart.any() else 1.0
            # Points are merged in small cells, since a sensor may have a new position in each pick.
            cells, cell = distinct(np.round((points - points[0]) * _SCALING * 8 / reach))
            tree = KDTree(cells)
            links = tree.sparse_distance_matrix(tree, 8, output_type="coo_matrix")
            count, group = connected_components(links, directed=False)
            member, names = group[cell][index], [""] * count
        # Wells that meet, or sensors all round a target, put both ends of each pick in one group.
        if np.array_equal(member[: len(picks)], member[len(picks) :]):
            member, names = np.repeat([0, 1], len(picks)), ["Sources", "Receivers"]
        sensors = [points[np.unique(index[member == number])] for number in range(len(names))]
        sensors = [some[np.argsort(some[:, 2], kind="stable")] for some in sensors]
        layout = cls(names, sensors, member.reshape(2, -1))
        for name, well in (wells or {}).items() if not any(names) else ():
            path = well.at(np.linspace(well.md[0], well.md[-1], 200))
            if (number := layout._nearest(path[:, :2], path[:, 2])) is not None:
                names[number] = names[number] or name
        names[:] = [name or f"Well {number}" for number, name in enumerate(names, 1)]
        return layout

    @property
    def profiles(self) -> list[tuple[int, int]]:
        """The pairs of wells with picks between them, starting with the pair that has most."""
        pairs, counts = np.unique(np.sort(self.ends, axis=0), axis=1, return_counts=True)
        ranked = pairs.T[np.argsort(-counts, kind="stable")].tolist()
        return [(a, b) for a, b in ranked if a != b]

    def path(self, well: int, z: Float[np.ndarray, " depth"]) -> Float[np.ndarray, "2 depth"]:
        """Return x and y of a well at depths `z`. It is taken as vertical beyond its sensors."""
        x, y, depth = self.sensors[well].T
        return np.array([np.interp(z, depth, x), np.interp(z, depth, y)])

    def trace(self, well: int, count: int) -> Float[np.ndarray, "3 point"]:
        """Return evenly spaced points from the first of a well's sensors to the last."""
        z = np.linspace(self.sensors[well][0, 2], self.sensors[well][-1, 2], count)
        return np.vstack([self.path(well, z), z])

    def place(self, logs: Sequence[Log], path: str) -> dict[int, Log]:
        """Match logs to wells. A log with no name and no position serves all the wells."""
        placed = {}
        for log in logs:
            if log.name in self.names:
                placed[self.names.index(log.name)] = log
            elif log.place is not None:
                if (number := self._nearest(log.place, log.depth)) is not None:
                    placed.setdefault(number, log)
            elif not log.name:
                placed = dict.fromkeys(range(len(self.names)), log)
        if not placed:
            raise InputError(
                f"{path}: no log is from a well of the picks ({', '.join(self.names[:8])}). Give "
                "the logs x and y, or give --wells with the same names."
            )
        return placed

    def _nearest(self, place: Float[np.ndarray, "sample 2"], z: np.ndarray) -> int | None:
        """Return the well that runs through these points, or None."""
        everywhere = np.concatenate(self.sensors)
        gaps = [
            np.median(KDTree(np.c_[place, z] * _SCALING).query(some * _SCALING)[0])
            for some in self.sensors
        ]
        near = min(gaps) < 0.2 * np.ptp(everywhere[:, :2], axis=0).max()
        return int(np.argmin(gaps)) if near else None
