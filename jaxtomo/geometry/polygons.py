"""Chains of points and the polygons that they close."""

import numpy as np
from jaxtyping import Bool, Float, Int

Points = Float[np.ndarray, "point 2"]


def cross(a: Float[np.ndarray, "... 2"], b: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "..."]:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def lengths(chain: Float[np.ndarray, "point axis"]) -> Float[np.ndarray, " link"]:
    """Return the distance from each point of `chain` to the next."""
    return np.linalg.norm(np.diff(chain, axis=0), axis=1)


def area(polygon: Points) -> float:
    """Return the area, which is positive if the polygon runs left to right along its top."""
    return float(cross(polygon - polygon[0], np.roll(polygon, -1, axis=0) - polygon[0]).sum() / 2)


def project(points: Points, chain: Points) -> tuple[Float[np.ndarray, " point"], ...]:
    """Return how far along `chain` its nearest point to each of `points` is, and how far away."""
    along, away = np.zeros(len(points)), np.full(len(points), np.inf)
    steps = lengths(chain)
    for start, end, step, before in zip(
        chain, chain[1:], steps, np.cumsum(steps) - steps, strict=False
    ):
        share = np.clip((points - start) @ (end - start) / (step**2 or 1), 0, 1)
        distance = np.linalg.norm(points - start - share[:, None] * (end - start), axis=1)
        along, away = (
            np.where(distance < away, before + share * step, along),
            np.fmin(distance, away),
        )
    return along, away


def simplified(chain: Points, tolerance: float) -> Points:
    """Drop the points that are within `tolerance` of the chain without them (Douglas-Peucker)."""
    kept, spans = [0, len(chain) - 1], [(0, len(chain) - 1)]
    while spans:
        first, last = spans.pop()
        away = project(chain[first:last], chain[[first, last]])[1]
        if last > first and away.max() > tolerance:
            kept.append(farthest := first + int(away.argmax()))
            spans += [(first, farthest), (farthest, last)]
    return chain[np.unique(kept)]


def contains(polygon: Points, x: np.ndarray, z: np.ndarray) -> Bool[np.ndarray, "..."]:
    """Say which of the points at `x` and `z`, which are broadcast, lie in `polygon`."""
    inside = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(z)), bool)
    for (x0, z0), (x1, z1) in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        if x0 != x1:
            inside ^= ((x0 <= x) != (x1 <= x)) & (z > z0 + (x - x0) * (z1 - z0) / (x1 - x0))
    return inside


def widened(polygon: Points, distance: float) -> Points:
    """Move every side of a polygon of positive `area` outwards by `distance`."""
    sides = np.roll(polygon, -1, axis=0) - polygon
    normals = sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True)
    before = np.roll(normals, 1, axis=0)
    # The floor keeps the tip of a very sharp corner close.
    scale = np.maximum(1 + (normals * before).sum(axis=1, keepdims=True), 0.1)
    return polygon + distance * (normals + before) / scale


def shortest_tour(points: Points, *, closed: bool) -> Int[np.ndarray, " point"]:
    """Order `points` along a short path through all, which follows any curve that they sample.

    The path to the nearest neighbours is improved by reversing stretches and by moving points.
    """
    count = len(points)
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    order, left = [0], np.arange(1, count)
    while len(left):
        order.append(int(left[distance[order[-1], left].argmin()]))
        left = left[left != order[-1]]
    if not closed:  # A further point at no distance from any other joins the two ends.
        distance, order = np.pad(distance, (0, 1)), [*order, count]
    tour, index = np.array(order), np.arange(len(order))
    while len(tour) > 3:
        apart = distance[np.ix_(tour, tour)]
        link, to_next = apart[index, np.roll(index, -1)], np.roll(apart, -1, axis=1)
        reversal = np.triu(link[:, None] + link - apart - np.roll(to_next, -1, axis=0), 2)
        saved = link + np.roll(link, 1) - apart[np.roll(index, 1), np.roll(index, -1)]
        move = saved[:, None] + link - apart - to_next
        move[index, index] = move[index, index - 1] = 0
        if max(reversal.max(), move.max()) <= 1e-9 * link.sum():
            break
        if reversal.max() >= move.max():
            first, last = divmod(int(reversal.argmax()), len(tour))
            tour[first + 1 : last + 1] = tour[first + 1 : last + 1][::-1].copy()
        else:
            point, after = divmod(int(move.argmax()), len(tour))
            tour = np.insert(np.delete(tour, point), after + (after < point), tour[point])
    return tour if closed else np.roll(tour, -int(tour.argmax()))[1:]
