"""The numbers that surveyors' and loggers' programs write where they have no value."""

import numpy as np
from jaxtyping import Bool, Float

MEANT = "e0"
"""What follows a number in a table to say that it is no marker. Other programs read it as 10⁰."""

_MARKERS = {
    *(round(10.0**digits - gap, 3) for digits in range(3, 9) for gap in (1, 0.1, 0.01, 0.001)),
    *(999.25, 9999.25),  # LAS logs
    *(32767, 32768, 65535, 2147483647, 2147483648),  # the ends of the integers of a raster
}
"""Their sizes: runs of nines, as in -9999 and -999.99, and a few others."""
_SUMMIT = 8849
"""The height of Everest in metres. A marker below this may be the height of level ground."""
_GAPS, _SHARE = 2, 0.1
"""A true height is nearer to another than twice the others' widest gap, or a tenth of its size."""


def is_marker(values: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    """Tell which values are written as a marker is, with either sign."""
    return np.isin(np.abs(values), list(_MARKERS))


def position_cells(values: Float[np.ndarray, " row"]) -> np.ndarray:
    """Return coordinates in a form that reads back exactly, even if some look like markers."""
    if not (marked := is_marker(values)).any():
        return values
    return np.char.add(list(map(repr, values.tolist())), np.where(marked, MEANT, ""))


def no_data(heights: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    """Tell which heights are markers that stand apart from the others. 999 beside 998 does not."""
    marked = is_marker(heights)
    if not marked.any():
        return marked
    if not len(others := np.unique(heights[~marked])):
        return (np.abs(heights) > _SUMMIT) | (np.ptp(heights) > _SHARE * np.abs(heights).min())
    beyond = np.abs(heights - np.clip(heights, others[0], others[-1]))
    widest = np.diff(others).max(initial=0)
    return marked & (beyond > np.maximum(_GAPS * widest, _SHARE * np.abs(heights)))
