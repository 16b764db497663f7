"""A `Frame` filled with velocities and depths, and the search for a point's cell or piece."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.shooting.frame import Frame
from jaxtomo.layered.shooting.segment import Cell, Index, Scalar, slack
from jaxtomo.runtime.blocks import map_items
from jaxtomo.runtime.fusion import fused
from jaxtomo.runtime.lockstep import short_loop
from jaxtomo.runtime.primitives import choose, get, get_at, greater, lesser, sum_few, take, unsigned


class Piece(NamedTuple):
    """The cubic of a curve between two nodes, in powers of x - `left`."""

    left: Scalar
    right: Scalar
    cubic: tuple[Scalar, ...]
    active: Bool[Array, ""]

    def depth(self, x: Scalar) -> Scalar:
        a, b, c, d = self.cubic
        x = x - self.left
        return a + x * (b + x * (c + x * d))

    def slope(self, x: Scalar) -> Scalar:
        _, b, c, d = self.cubic
        x = x - self.left
        return b + x * (2 * c + 3 * x * d)

    def curvature(self, x: Scalar) -> Scalar:
        """Return the second derivative of the depth."""
        return 2 * self.cubic[2] + 6 * self.cubic[3] * (x - self.left)

    def hull(self, a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
        """Bound the depth from x = `a` to `b`, by the Bézier points of the cubic."""
        ends, third = (self.depth(a), self.depth(b)), (b - a) / 3
        inner = ends[0] + self.slope(a) * third, ends[1] - self.slope(b) * third
        return lesser(lesser(*ends), lesser(*inner)), greater(greater(*ends), greater(*inner))


class Medium(eqx.Module):
    """The model as the kernels read it.

    Each cell and each piece is one row of a table, since a memory gather costs more than the
    arithmetic.
    """

    frame: Frame
    cells: Float[Array, "cell entry"]
    """`Frame.shape`, then the squared slowness at the corners, then its gradient.

    With a `Frame.shear`, every cell has a copy for S legs, and `Cell.factors` follow in each row.
    Any `Cell.anisotropy` comes last.
    """
    links: Int[Array, "cell 8"]
    """`Frame.links`, then `Cell.crossed` as two bits, then `Cell.at_boundary`."""
    pieces: Float[Array, "piece 7"]
    """The fields of each `Piece`, in order."""
    extremes: Float[Array, "curve 2"]
    """Bounds on the depth of each curve."""
    anisotropy: Float[Array, " layer"] | None = None
    """The ratio of horizontal to vertical velocity, in an anisotropic model."""

    def anisotropy_in(self, layer: Int[Array, "..."]) -> Float[Array, "..."] | None:
        if self.anisotropy is None:
            return None
        return take(self.anisotropy, layer) if jnp.ndim(layer) else get(self.anisotropy, layer)

    def cell(self, index: Index) -> Cell:
        entries = tuple(get(self.cells, unsigned(index)))
        x, z, ax, az, bx, bz, *sloth, gx, gz = entries[:11]
        links = tuple(get(self.links, unsigned(index)))
        by_x, by_z = (-ax - bx, ax, bx), (-az - bz, az, bz)
        nodes, neighbours = links[:3], links[3:6]
        crossed, at_boundary = ((links[6] & 1) > 0, links[6] > 1), links[7] > 0
        sloth, gradient = tuple(sloth), (gx, gz)
        edges = neighbours, crossed, at_boundary
        rest = (entries[11:], None) if self.anisotropy is None else (entries[11:-1], entries[-1])
        return Cell(x, z, by_x, by_z, sloth, gradient, nodes, *edges, *rest)

    def piece(self, index: Index) -> Piece:
        left, right, *cubic, active = get(self.pieces, index)
        return Piece(left, right, tuple(cubic), active > 0)

    def find_piece(self, curve: Index, x: Scalar) -> Index:
        """Return the index of the piece of `curve` that holds `x`."""
        table = self.frame.piece_table
        last = get(self.frame.piece_range, curve)[1]
        start = get_at(table, curve, (x * (table.shape[1] / self.frame.width)).astype(jnp.int32))
        return short_loop(
            lambda index: (get(self.pieces, index)[1] < x) & (index < last), lambda i: i + 1, start
        )

    def piece_at(self, curve: Index, x: Scalar) -> Piece:
        return self.piece(self.find_piece(curve, x))

    def pieces_at(self, curves: Int[Array, "..."], x: Float[Array, "..."]) -> Piece:
        """Do what `piece_at` does, for arrays of curves and positions."""
        table, ends = self.frame.piece_table, self.frame.piece_x[:, 1]
        count = table.shape[1]
        bins = jnp.clip((x * (count / self.frame.width)).astype(jnp.int32), 0, count - 1)
        start = take(table.ravel(), curves * count + bins)
        last = take(self.frame.piece_range[:, 1], curves)

        def short(index: Array) -> Array:
            return (take(ends, index) < x) & (index < last)

        start = start + short(start)
        index = lax.while_loop(lambda i: short(i).any(), lambda i: i + short(i), start)
        left, right, *cubic, active = jnp.moveaxis(take(self.pieces, index), -1, 0)
        return Piece(left, right, tuple(cubic), active > 0)

    def enter(
        self, layer: Index, vp_ratio: Scalar, x: Scalar, z: Scalar, wanted: Any = True
    ) -> Index:
        """Find the cell in which a leg starts, among the copies for S legs if it is one."""
        cell = self.locate(layer, x, z, wanted)
        if self.frame.shear is None:
            return cell
        return cell + jnp.int32(len(self.frame.links)) * (vp_ratio > 1)

    def locate(self, layer: Index, x: Scalar, z: Scalar, wanted: Any = True) -> Index:
        """Find the cell of `layer` that holds a point, by walking from one in `Frame.table`.

        A point outside the layer takes long, so a block does not wait for one that is not `wanted`.
        """
        frame = self.frame
        left, top, right, base = get(frame.table_box, layer)
        column = ((x - left) / (right - left) * frame.table.shape[1]).astype(jnp.int32)
        row = ((z - top) / (base - top) * frame.table.shape[2]).astype(jnp.int32)
        tabled = lax.dynamic_slice(
            frame.table, (layer, column, row), (1, 1, 1), allow_negative_indices=False
        ).reshape(())
        first, last = get(frame.cell_range, layer)
        longest_walk = 200

        def step(state: tuple[Index, Index, Index, Array]) -> tuple[Index, Index, Index, Array]:
            index, count, stuck, _ = state
            cell = self.cell(index)
            weights = cell.barycentric(x, z)
            onward, worst = index, -slack()
            for weight, neighbour in zip(weights, cell.neighbours, strict=True):
                better = (weight < worst) & (neighbour >= 0)
                onward, worst = choose(better, (neighbour, weight), (onward, worst))
            inside = lesser(lesser(*weights[:2]), weights[2]) > -0.05
            found = inside & (onward == index)
            # A concave edge of the mesh can stop the walk. Then every cell is tried in turn.
            walking = count < longest_walk
            stuck = jnp.where(walking, index, stuck)
            count = jnp.where(walking & (onward == index), longest_walk, count + 1)
            onward = jnp.where(count < longest_walk, onward, first + count - longest_walk)
            return jnp.where(found, index, onward), count, stuck, found | (onward > last)

        start = tabled, jnp.int32(0), tabled, ~jnp.asarray(wanted)
        index, _, stuck, _ = short_loop(lambda state: ~state[3], step, start, 2)
        return jnp.where(index > last, stuck, index)


def fill(
    frame: Frame,
    sloth: Float[Array, " node"],
    depth: Float[Array, " depth"],
    anisotropy: Float[Array, " layer"] | None = None,
) -> Medium:
    """Build the medium with squared slowness `sloth` at the nodes, and curves at `depth`."""
    cubic = jnp.einsum("kpn,kn->kp", frame.piece_basis, _from_first(depth[frame.piece_nodes]))
    cubic = cubic + depth[frame.piece_nodes[:, :1]] * jnp.array([1, 0, 0, 0])
    pieces = jnp.concatenate([frame.piece_x, cubic, frame.piece_active[:, None]], axis=1)
    index = jnp.arange(len(pieces))
    member = (index >= frame.piece_range[:, :1]) & (index <= frame.piece_range[:, 1:])
    left, right = frame.piece_x.T
    hull = Piece(left, right, tuple(cubic.T), frame.piece_active).hull(left, right)
    least, most = (jnp.where(member, bound, jnp.inf).min(axis=1) for bound in (hull[0], -hull[1]))
    extremes = jnp.stack([least, -most], axis=1)
    bare = lax.stop_gradient(Medium(frame, jnp.zeros((1, 11)), frame.links, pieces, extremes))
    crossed = fused(_crossed, bare)[:, None]
    at_boundary = (crossed > 0) | (frame.links[:, 3:] < 0).any(axis=1, keepdims=True)
    cells = _cells(frame, sloth)
    links = jnp.concatenate([frame.links, crossed, at_boundary], axis=1)
    if frame.shear is not None:
        factors, neighbours = frame.shear[frame.links[:, :3]], links[:, 3:6]
        copies = [_cells(frame, sloth * frame.shear), factors]
        cells = jnp.block([[cells, jnp.ones_like(factors)], copies])
        copied = links.at[:, 3:6].set(jnp.where(neighbours < 0, -1, neighbours + len(links)))
        links = jnp.concatenate([links, copied])
    if anisotropy is not None:
        ratios = jnp.tile(anisotropy[frame.cell_layer], len(cells) // len(frame.links))
        cells = jnp.concatenate([cells, ratios[:, None]], axis=1)
    return Medium(frame, cells, links, pieces, extremes, anisotropy)


def _cells(frame: Frame, sloth: Float[Array, " node"]) -> Float[Array, "cell 11"]:
    corners = sloth[frame.links[:, :3]]
    gradient = sum_few(_from_first(corners)[:, 1:, None] * frame.shape[:, 2:].reshape(-1, 2, 2), 1)
    return jnp.concatenate([frame.shape, corners, gradient], axis=1)


def _from_first(values: Float[Array, "row node"]) -> Float[Array, "row node"]:
    """Subtract each row's first value, so that a level piece stays level however narrow it is."""
    return values - values[:, :1]


def _crossed(medium: Medium) -> Int[Array, " cell"]:
    """Return for each cell 1 if its layer's top may cross it, plus 2 if the base may.

    A ray looks only for the interfaces that are marked here.
    """

    def crosses(curve: Index, box: Float[Array, " 4"]) -> Bool[Array, ""]:
        left, top, right, base = box
        last = medium.find_piece(curve, right)

        def look(state: tuple[Index, Array]) -> tuple[Index, Array]:
            piece = medium.piece(state[0])
            least, most = piece.hull(greater(left, piece.left), lesser(right, piece.right))
            return state[0] + 1, (least <= base + slack()) & (most >= top - slack())

        start = medium.find_piece(curve, left), jnp.array(False)
        return lax.while_loop(lambda state: (state[0] <= last) & ~state[1], look, start)[1]

    def flag(cell: tuple[Float[Array, " 4"], Int[Array, ""]]) -> Index:
        box, layer = cell
        return crosses(layer, box) + jnp.int32(2) * crosses(layer + 1, box)

    return map_items(flag, (medium.frame.box, medium.frame.cell_layer))
