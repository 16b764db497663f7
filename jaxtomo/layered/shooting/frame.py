"""A model's geometry as padded tables, about a local origin and in units of its size."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.interface import Interface, has_known_depth
from jaxtomo.layered.model.known import LEEWAY, envelope
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.spans import squared_vp_vs
from jaxtomo.runtime.padding import bucket, pad, shared_size

_TABLE = (256, 32)
"""The columns and rows of `Frame.table`."""
_PIECE_BINS = 1024


class Frame(eqx.Module):
    """All that the kernels need of a model, except its parameters.

    The triangles of all layers are numbered together as cells, and the segments of all curves as
    pieces. Velocities are numbered as in the parameters; depths go through all of `model.curves`.
    """

    shape: Float[Array, "cell 6"]
    """The first corner, and the gradients of the second and third barycentric coordinates."""
    links: Int[Array, "cell 6"]
    """The three nodes of each cell, and the cell opposite each node, or -1."""
    box: Float[Array, "cell 4"]
    """The least x and z of each cell, then the greatest."""
    cell_layer: Int[Array, " cell"]
    cell_range: Int[Array, "layer 2"]
    """The first and last cell of each layer."""
    table: Int[Array, "layer column row"]
    """A cell near each bin of `table_box`, from which to walk."""
    table_box: Float[Array, "layer 4"]
    piece_x: Float[Array, "piece 2"]
    piece_nodes: Int[Array, "piece 4"]
    piece_basis: Float[Array, "piece power 4"]
    """The matrix from four depths to the cubic in the distance from the piece's left end."""
    piece_active: Bool[Array, " piece"]
    piece_table: Int[Array, "curve bin"]
    """The piece at the left end of each of some equal bins in x, from which to search."""
    piece_range: Int[Array, "curve 2"]
    """The first and last piece of each curve."""
    width: Float[Array, ""]
    shear: Float[Array, " node"] | None
    """The square of Vp/Vs over that of the node's layer, if the model has blocks."""
    nodes: int = eqx.field(static=True)
    depths: int = eqx.field(static=True)
    """`nodes` and `depths` are the padded numbers of velocities and of depths."""
    curved: bool = eqx.field(static=True)
    anisotropic: bool = eqx.field(static=True)
    """Whether the state ends with the anisotropy of each layer."""

    @property
    def layers(self) -> int:
        return self.table.shape[0]

    @property
    def has_reflectors(self) -> bool:
        return self.piece_table.shape[0] > self.layers + 1


def local(model: LayeredModel, points: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "... 2"]:
    """Convert `points` to the coordinates of the frame."""
    return (points - [model.x_range[0], model.z_range[0]]) / model.size


def padded_layers(model: LayeredModel) -> int:
    """Return `Frame.layers`. Two layers get an empty third, to share the programs of three."""
    plain = len(model.layers) == 2 and not model.reflectors and model.anisotropy is None
    return len(model.layers) + plain


def build_frame(model: LayeredModel) -> Frame:
    """Build the frame of `model`, as NumPy arrays."""
    _check_cover(model)
    meshes = [layer.mesh for layer in model.layers]
    first_node = np.cumsum([0] + [len(mesh.nodes) for mesh in meshes])
    first_cell = np.cumsum([0] + [len(mesh.triangles) for mesh in meshes])
    corners = local(model, np.concatenate([mesh.corners for mesh in meshes]))
    gradients = np.concatenate([mesh.gradients[:, 1:] for mesh in meshes]) * model.size
    links = [
        np.c_[mesh.triangles + node, np.where(mesh.neighbours < 0, -1, mesh.neighbours + cell)]
        for mesh, node, cell in zip(meshes, first_node, first_cell, strict=False)
    ]
    tables, boxes = zip(*(_table(model, number) for number in range(len(meshes))), strict=True)

    first_depth = np.cumsum([0] + [len(curve.x) for curve in model.curves])
    pieces = [_pieces(model, *pair) for pair in zip(model.curves, first_depth, strict=False)]
    first_piece = np.cumsum([0] + [len(piece[0]) for piece in pieces])
    width = np.ptp(model.x_range) / model.size
    bins = np.arange(_PIECE_BINS) / _PIECE_BINS * width
    piece_table = [np.searchsorted(piece[0][:-1, 1], bins) for piece in pieces]
    piece_count = shared_size(first_piece[-1], 512)
    piece_x, piece_nodes, piece_basis, piece_active = (
        pad(np.concatenate(column), piece_count) for column in zip(*pieces, strict=True)
    )

    nodes = shared_size(first_node[-1], 8192)
    cells = max(2 * nodes, bucket(first_cell[-1], 1))
    frame = {
        "shape": pad(np.c_[corners[:, 0], gradients.reshape(-1, 4)], cells),
        "links": pad(np.concatenate(links), cells),
        "box": pad(np.c_[corners.min(axis=1), corners.max(axis=1)], cells),
        "cell_layer": pad(np.repeat(np.arange(len(meshes)), np.diff(first_cell)), cells),
        "cell_range": np.c_[first_cell[:-1], first_cell[1:] - 1],
        "table": np.array(tables) + first_cell[:-1, None, None],
        "table_box": local(model, np.array(boxes)).reshape(-1, 4),
        "piece_x": piece_x,
        "piece_nodes": piece_nodes,
        "piece_basis": piece_basis,
        "piece_active": piece_active,
        "piece_table": np.array(piece_table) + first_piece[:-1, None],
        "piece_range": np.c_[first_piece[:-1], first_piece[1:] - 1],
        "width": np.array(width),
    }
    if padded_layers(model) > len(meshes):
        for name in "cell_range", "table", "table_box", "piece_table", "piece_range":
            frame[name] = np.concatenate([frame[name], frame[name][-1:]])
    return Frame(
        **{name: a.astype(np.int32) if a.dtype.kind == "i" else a for name, a in frame.items()},
        shear=pad(_shear(model), nodes, 1) if model.blocks else None,
        nodes=nodes,
        depths=shared_size(first_depth[-1], 512),
        curved=not all(curve.is_polyline for curve in model.curves),
        anisotropic=model.anisotropy is not None,
    )


def _shear(model: LayeredModel) -> Float[np.ndarray, " node"]:
    width, parts = float(np.ptp(model.x_range)), []
    for number, layer in enumerate(model.layers, 1):
        x, ratio = layer.mesh.nodes[:, 0], layer.vp_vs
        if np.isinf(ratio):
            parts.append(np.ones(len(x)))
        else:
            parts.append(squared_vp_vs(model.blocks, number, ratio, x, width) / ratio**2)
    return np.concatenate(parts)


def _table(model: LayeredModel, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one layer's `Frame.table`, and the corners of the box that it covers."""
    mesh = model.layers[number].mesh
    top, base = (curve.known_depth for curve in envelope(model.interfaces, number))
    low = np.array([model.x_range[0], top.min()])
    high = np.array([model.x_range[1], max(base.max(), top.min() + model.tolerance)])
    centres = (np.indices(_TABLE).reshape(2, -1).T + 0.5) / _TABLE
    return mesh.locate(low + centres * (high - low))[0].reshape(_TABLE), np.array([low, high])


def _pieces(model: LayeredModel, curve: Interface, first: int) -> tuple[np.ndarray, ...]:
    """Return the x range, nodes, basis and `active` flag of each piece of a curve.

    A curve that stops short of a side of the model goes on as a level, inactive piece.
    """
    x = (curve.x - model.x_range[0]) / model.size
    nodes, basis = curve.basis()
    basis = basis / np.diff(x)[:, None, None] ** np.arange(4)[:, None]
    active = curve.active
    level = np.zeros((1, 4, 4))
    level[0, 0, 0] = 1
    width, slack = np.ptp(model.x_range) / model.size, model.tolerance / model.size
    if x[0] > slack:
        x, active = np.r_[0, x], np.r_[False, active]
        nodes, basis = np.r_[np.zeros((1, 4), int), nodes], np.r_[level, basis]
    if x[-1] < width - slack:
        x, active = np.r_[x, width], np.r_[active, False]
        nodes, basis = np.r_[nodes, np.full((1, 4), len(curve.x) - 1)], np.r_[basis, level]
    return np.c_[x[:-1], x[1:]], nodes + first, basis, active


def _check_cover(model: LayeredModel) -> None:
    """Refuse a mesh that leaves part of its layer without velocities."""
    for number, layer in enumerate(model.layers):
        own = model.interfaces[number : number + 2]
        x = np.union1d(own[0].x, own[1].x)
        pairs = zip(own, envelope(model.interfaces, number), strict=True)
        if not (known := [np.c_[x, curve(x)] for given, curve in pairs if has_known_depth(given)]):
            continue
        points = np.concatenate(known)
        cell, weight = layer.mesh.locate(points)
        gap = (-weight / np.linalg.norm(layer.mesh.gradients[cell], axis=-1)).max(axis=1)
        if gap.max() > LEEWAY * model.size:
            x, z = points[gap.argmax()]
            raise InputError(
                f"The mesh of layer {number + 1} does not reach its boundary at ({x:g}, {z:g}). "
                "Add nodes on or beyond the boundary."
            )
