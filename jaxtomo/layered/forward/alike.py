"""Padding the forward problems of several lines to one shape, without changing their times."""

from dataclasses import astuple, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxtomo.layered.forward.anchors.gather import Capacity
from jaxtomo.layered.forward.solve import Forward
from jaxtomo.layered.shooting.frame import Frame
from jaxtomo.runtime.padding import padded_alike


def can_be_alike(forwards: list[Any]) -> bool:
    """Say whether these problems differ only in what padding can make up for."""

    def kind(forward: Forward) -> tuple:
        frame, one_leg = forward.frame, forward.survey.gathers.shot.legs.size == 1
        return frame.layers, len(frame.piece_table), frame.shear is None, frame.anisotropic, one_leg

    return all(isinstance(one, Forward) for one in forwards) and len(set(map(kind, forwards))) == 1


def padded_forwards(forwards: list[Any]) -> list[Forward]:
    """Pad problems that `can_be_alike`, whose arrays are NumPy's."""
    frames = [one.frame for one in forwards]
    statics = {
        name: max(getattr(one, name) for one in frames) for name in ("nodes", "depths", "curved")
    }
    frames = padded_alike([replace(frame, **statics) for frame in frames], "edge")
    surveys = _padded_surveys([one.survey for one in forwards])
    return list(map(Forward, frames, surveys, [one.size for one in forwards]))


def moved_state(old: Frame, new: Frame) -> Int[np.ndarray, " column"]:
    """Return the place of each entry of a state, once its frame has been padded."""
    ratios = new.nodes + new.depths + np.arange(old.anisotropic * old.layers)
    return np.r_[: old.nodes, new.nodes + np.arange(old.depths), ratios]


def _padded_surveys(surveys: list[Any]) -> list[Any]:
    capacity = Capacity(*np.max([astuple(one.capacity) for one in surveys], axis=0).tolist())
    flags = {"two_point": all(one.two_point for one in surveys)}
    flags |= {name: any(getattr(one, name) for one in surveys) for name in ("labelled", "adapts")}
    corners = padded_alike([one.corners for one in surveys], np.inf)
    # Each device keeps its gathers, since its buffers have room only for those.
    gathers = jax.tree.map(_by_device, [one.gathers for one in surveys])
    used, windows = (padded_alike([one[field] for one in gathers]) for field in (2, 3))
    gathers = padded_alike(gathers, "edge")
    # Further rows of the graph lie at the base of each layer, and have no thickness.
    grids = padded_alike([one.grid for one in surveys], "edge")
    columns = np.arange(len(grids[0].column_index), dtype=np.int32)
    shape = gathers[0].receivers.shape

    def anchors(survey: Any) -> np.ndarray:
        own = _by_device(survey.gathers.receivers).shape[:3]
        moved = np.ravel_multi_index(
            np.unravel_index(np.maximum(survey.between, 0), own), shape[:3]
        )
        return np.where(survey.between < 0, -1, moved).astype(np.int32)

    between = padded_alike([anchors(one) for one in surveys], -1)
    receivers = padded_alike([one.receivers for one in surveys])

    def padded(number: int, survey: Any) -> Any:
        own = gathers[number]._replace(used=used[number], window=windows[number])
        return replace(
            survey,
            gathers=jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), own),
            grid=grids[number]._replace(column_index=columns),
            receivers=receivers[number],
            between=between[number],
            capacity=capacity,
            corners=corners[number],
            **flags,
        )

    return [padded(*pair) for pair in enumerate(surveys)]


def _by_device(leaf: np.ndarray) -> np.ndarray:
    return leaf.reshape(jax.device_count(), -1, *leaf.shape[1:])
