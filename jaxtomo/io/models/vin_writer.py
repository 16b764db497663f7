"""Writing v.in and f.in in RAYINVR's own columns, seven for each value."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError

Item = tuple[Float[np.ndarray, " node"], Float[np.ndarray, " node"]]
"""The x of some nodes, in hundredths of a kilometre exactly, and their depths or velocities."""

_WIDTH, _PER_LINE = 7, 10
_COARSEST = 1e-3
"""Depths give up the blank between them rather than be rounded by this share of their range."""


def format_vin(path: str, items: Sequence[Item], depth_places: int) -> str:
    """Return a v.in of each layer's top and two velocities, and the base. Every flag is 0."""
    velocities = np.concatenate([values for index, (_, values) in enumerate(items) if index % 3])
    decimals = depth_places, _decimals(path, velocities)
    _decimals(path, np.concatenate([x for x, _ in items]))
    lines = []
    for index, (x, values) in enumerate(items):
        places = decimals[index % 3 > 0]
        if np.ptp(values.round(places)) == 0:
            # The top keeps both ends, which tell the model's width without an r.in.
            kept = [-1] if index else [0, -1]
            x, values = x[kept], values[kept]
        for start in range(0, len(x), _PER_LINE):
            part, continued = slice(start, start + _PER_LINE), int(start + _PER_LINE < len(x))
            lines += _group(index // 3 + 1, f"{continued:2}", x[part], values[part], places)
    return "\n".join(lines[:-1]) + "\n"  # The base has no flags.


def format_fin(path: str, reflectors: Sequence[Item]) -> str:
    """Return an f.in of floating reflectors. Every flag is 0."""
    lines, places = [], _decimals(path, np.concatenate([depths for _, depths in reflectors]))
    for number, (x, depths) in enumerate(reflectors, 1):
        lines += [f"{len(x):2}", *_group(number, "  ", x, depths, places)]
    return "\n".join(lines) + "\n"


def _group(
    number: int, label: str, x: np.ndarray, values: np.ndarray, places: int
) -> Iterator[str]:
    yield f"{number:2} " + "".join(f"{value:{_WIDTH}.2f}" for value in x.round(2) + 0)
    yield f"{label} " + "".join(f"{value:{_WIDTH}.{places}f}" for value in values.round(places) + 0)
    yield "   " + f"{0:{_WIDTH}}" * len(x)


def depth_decimals(path: str, depths: Float[np.ndarray, "..."]) -> int:
    """Choose the decimals of all boundaries, which are rounded alike so that none cross."""
    # The base may yet be lowered, though never by as much as the model is high.
    reach = np.array([depths.min(), depths.max() + np.ptp(depths)])
    if 10.0 ** -(places := _decimals(path, depths)) > _COARSEST * np.ptp(depths):
        places += 1
    return min(places, _decimals(path, reach, _WIDTH))


def _decimals(path: str, values: Float[np.ndarray, "..."], columns: int = _WIDTH - 1) -> int:
    """Choose as many decimals as fit the `columns`, which leave a blank, and at least two.

    Fortran lets a written decimal point override the two decimals of its format.
    """

    def widest(places: int) -> int:
        return max(len(f"{value:.{places}f}") for value in (values.min(), values.max()))

    if widest(2) > _WIDTH:
        raise InputError(
            f"{path}: {values.flat[np.abs(values).argmax()]:.2f} km does not fit RAYINVR's "
            f"{_WIDTH} columns. Shift the model and the picks nearer to the origin."
        )
    return next((places for places in (4, 3) if widest(places) <= columns), 2)
