"""Cubic Hermite interfaces (Trinks et al. 2005, appendix B)."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.layered.model.mesh import intervals
from jaxtomo.runtime.constant import Constant, is_traced, namespace


@refusing_tracers
class Interface(eqx.Module):
    """A curve z(x) through nodes: the surface, the base of a layer, or a floating reflector.

    The curve is cubic between nodes. The slope at a node is that of the parabola through it and its
    neighbours. At a kink each side takes the slope of its own chord, so an interface with a kink at
    every node is a polyline.

    Args:
        x: The positions of two or more nodes, increasing.
        depth: The depth, positive down and in the unit of `x`, for each node or for all. JAX may
            trace it, unless the curve is to be the surface or the base of a model.
        kinks: True where the slope may jump, for each node or for all.
        active: False where the curve reflects nothing, for each segment or for all.
        fixed: True where an inversion must not change the depth, for each node or for all.

    Raises:
        InputError: If `x` does not increase, if a depth is not finite, if an array has the wrong
            length, or if JAX traces any but `depth`.

    Examples:
        >>> smooth = jt.Interface([0, 50, 100], [10, 20, 10])
        >>> float(smooth(25))
        16.25
        >>> polyline = jt.Interface([0, 50, 100], [10, 20, 10], kinks=True)
        >>> float(polyline(25))
        15.0
    """

    depth: Float[Array | np.ndarray, " node"]
    _x: Constant = eqx.field(static=True)
    _kinks: Constant = eqx.field(static=True)
    _active: Constant = eqx.field(static=True)
    _fixed: Constant = eqx.field(static=True)
    _initial_depth: Constant | None = eqx.field(static=True)

    def __init__(
        self,
        x: ArrayLike,
        depth: ArrayLike,
        *,
        kinks: ArrayLike = False,
        active: ArrayLike = True,
        fixed: ArrayLike = False,
    ) -> None:
        x = np.asarray(x, dtype=float)
        if x.ndim != 1 or len(x) < 2 or not np.all(np.diff(x) > 0) or not np.isfinite(x).all():
            raise InputError("An interface needs two or more nodes, with x increasing.")
        self.depth = for_each(depth, len(x), float, "interface nodes", namespace(depth))
        self._initial_depth = None if is_traced(self.depth) else Constant(self.depth)
        if not (is_traced(self.depth) or np.isfinite(self.depth).all()):
            raise InputError("Interface depths must be finite.")
        self._x = Constant(x)
        self._kinks = Constant(for_each(kinks, len(x), bool, "interface nodes"), bool)
        self._active = Constant(for_each(active, len(x) - 1, bool, "interface segments"), bool)
        self._fixed = Constant(for_each(fixed, len(x), bool, "interface nodes"), bool)

    @property
    def x(self) -> Float[np.ndarray, " node"]:
        """The position of each node along the section."""
        return self._x.value

    @property
    def kinks(self) -> Bool[np.ndarray, " node"]:
        """Whether the slope may jump at each node."""
        return self._kinks.value

    @property
    def active(self) -> Bool[np.ndarray, " segment"]:
        """Whether each segment between two nodes reflects."""
        return self._active.value

    @property
    def fixed(self) -> Bool[np.ndarray, " node"]:
        """Whether an inversion must keep the depth of each node."""
        return self._fixed.value

    @property
    def known_depth(self) -> Float[np.ndarray, " node"]:
        """The depths in NumPy. While JAX traces them, these are the depths it was built with.

        A curve that was built from traced depths has none while they are traced, and raises.
        """
        if is_traced(self.depth) and self._initial_depth is not None:
            return self._initial_depth.value
        return np.asarray(self.depth, float)

    @property
    def is_polyline(self) -> bool:
        """Whether every inner node is a kink, so that all segments are straight."""
        return bool(self.kinks[1:-1].all())

    def __call__(self, x: ArrayLike) -> Float[Any, "..."]:
        """Evaluate the curve. JAX may trace its depths and the positions.

        Args:
            x: Positions along the section, in an array of any shape.

        Returns:
            The depth at each position. Beyond its ends, the curve is level. It is a NumPy array
            unless something is traced.
        """
        xp, (segment, share), (nodes, basis) = namespace(self, x), self._locate(x), self.basis()
        depth = xp.asarray(self.depth, float)
        cubics = (basis * (depth[nodes] - depth[0])[:, None]).sum(axis=-1)
        a, b, c, d = cubics.T.take(segment, axis=1)
        return depth[0] + (a + share * (b + share * (c + share * d)))

    def segment(self, x: ArrayLike) -> Int[np.ndarray, "..."]:
        """Find the segment that contains each position.

        Args:
            x: Positions along the section.

        Returns:
            The index of each segment, counted from 0. Beyond an end, it is that of the end segment.
        """
        xp = namespace(x)
        return xp.clip(xp.searchsorted(self.x, xp.asarray(x), side="right") - 1, 0, len(self.x) - 2)

    def weights(self, x: ArrayLike) -> tuple[Int[np.ndarray, "... 4"], Float[np.ndarray, "... 4"]]:
        """Compute the weights with which the depths of the nodes make up the curve.

        Args:
            x: Positions along the section.

        Returns:
            The indices of the four nodes on which the depth at each position depends, and the
            derivatives of that depth with respect to theirs.
        """
        (segment, share), (nodes, basis) = self._locate(x), self.basis()
        powers = share[..., None] ** np.arange(4)
        return nodes[segment], np.einsum("...p,...pn->...n", powers, basis[segment])

    def _locate(self, x: ArrayLike) -> tuple[Int[np.ndarray, "..."], Float[np.ndarray, "..."]]:
        """Return the segment of each `x`, and the fraction of the way along that segment."""
        xp, (left, right) = namespace(x), self.x[[0, -1]]
        at = xp.asarray(x, dtype=float)
        # Unlike a clip, this keeps the whole derivative at the two ends.
        at = xp.where(at < left, left, xp.where(at > right, right, at))
        segment = self.segment(at)
        return segment, (at - xp.take(self.x, segment)) / xp.take(np.diff(self.x), segment)

    def basis(self) -> tuple[Int[np.ndarray, "segment 4"], Float[np.ndarray, "segment power 4"]]:
        """Express each segment's cubic as a linear map of four node depths (eqs B2-B5).

        Returns:
            The indices of each segment's four nodes, and the matrix that takes their depths to the
            coefficients of the powers 0 to 3 of the fraction of the way along the segment.
        """
        width = np.diff(self.x)
        before, after = np.r_[width[0], width[:-1]], np.r_[width[1:], width[-1]]
        smooth = np.r_[False, ~self.kinks[1:-1], False]
        unit = np.eye(4)
        rise = unit[2] - unit[1]
        # Slopes are multiplied by the segment's width, since x is mapped to [0, 1].
        left = smooth[:-1, None] * (width / (before + width))[:, None]
        right = smooth[1:, None] * (width / (after + width))[:, None]
        first = rise + left * ((width / before)[:, None] * (unit[1] - unit[0]) - rise)
        last = rise + right * ((width / after)[:, None] * (unit[3] - unit[2]) - rise)
        constant = np.broadcast_to(unit[1], first.shape)
        cubic = [constant, first, 3 * rise - 2 * first - last, first + last - 2 * rise]
        nodes = np.clip(np.arange(len(width))[:, None] + np.arange(-1, 3), 0, len(width))
        return nodes, np.stack(cubic, axis=1)

    def densified(self, spacing: float) -> "Interface":
        """Add smooth nodes on the curve, evenly within each segment.

        Args:
            spacing: The greatest width that a segment may have.

        Returns:
            An interface with the old nodes and the new. A new node is fixed if both ends of its
            segment were.
        """
        counts = [intervals(width, spacing) for width in np.diff(self.x)]
        segment = np.r_[np.repeat(np.arange(len(counts)), counts), len(counts) - 1]
        share = np.r_[np.concatenate([np.arange(n) / n for n in counts]), 1]
        x = np.r_[(self.x[segment] + share * np.diff(self.x)[segment])[:-1], self.x[-1]]
        old = np.isin(share, (0, 1))
        kinks, fixed = np.zeros(len(x), bool), self.fixed[segment] & self.fixed[segment + 1]
        kinks[old], fixed[old] = self.kinks, self.fixed
        return Interface(x, self(x), kinks=kinks, active=self.active[segment[:-1]], fixed=fixed)

    def changed(self, *, depth: ArrayLike | None = None, fixed: ArrayLike | None = None) -> Any:
        """Return a copy with other depths, or with other nodes fixed.

        Args:
            depth: The new depth, for each node or for all. JAX may trace it. None keeps the depths.
            fixed: True where an inversion must not change the depth, for each node or for all. None
                keeps the flags.

        Returns:
            The new `Interface`.
        """
        return Interface(
            self.x,
            self.depth if depth is None else depth,
            kinks=self.kinks,
            active=self.active,
            fixed=self.fixed if fixed is None else fixed,
        )


def has_known_depth(curve: Interface) -> bool:
    """Say whether `curve.known_depth` exists."""
    return curve._initial_depth is not None or not is_traced(curve.depth)


def check_known_limits(interfaces: Sequence[Interface]) -> None:
    """Refuse a surface or a base of a model that was built from traced depths."""
    for name, curve in (("surface", interfaces[0]), ("base", interfaces[-1])):
        if not has_known_depth(curve):
            raise InputError(
                f"JAX cannot trace the {name} of a model, since its meshes are built to reach it. "
                "Give it as plain numbers, and trace only the interfaces between layers, as in "
                "`layer_cake(x, [*traced, 40], velocities)`."
            )


def for_each(values: ArrayLike, count: int, dtype: type, what: str, xp: Any = np) -> np.ndarray:
    """Broadcast `values` to a new array of `count` entries. `what` names them in an error."""
    array = xp.asarray(values, dtype=dtype)
    if array.shape not in ((), (count,)):
        raise InputError(f"There are {count} {what}, but values of shape {array.shape}.")
    return xp.array(xp.broadcast_to(array, (count,)))
