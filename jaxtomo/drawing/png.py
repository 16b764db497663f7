"""Figures as PNG, several times faster than `savefig`, which tries five filters on every row."""

import struct
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import UInt8
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxtomo.drawing.ticks import quick_ticks

_FROM_ABOVE = 2
"""PNG's filter that stores the difference from the row above."""


def pngs(figures: Iterable[Figure]) -> list[bytes]:
    """Each is compressed while the next is drawn."""
    with ThreadPoolExecutor(1) as pool:
        jobs = [pool.submit(_encode, _pixels(figure), figure.dpi) for figure in figures]
        return [job.result() for job in jobs]


def _pixels(figure: Figure) -> UInt8[np.ndarray, "row column 4"]:
    canvas = FigureCanvasAgg(figure)
    with quick_ticks(figure):
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _encode(pixels: UInt8[np.ndarray, "row column 4"], dpi: float) -> bytes:
    height, width, _ = pixels.shape
    pixels = pixels.reshape(height, -1)
    rows = np.empty((height, 1 + 4 * width), np.uint8)
    rows[:, 0], rows[0, 1:] = _FROM_ABOVE, pixels[0]
    np.subtract(pixels[1:], pixels[:-1], out=rows[1:, 1:])
    a_metre = round(dpi / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits each of RGBA
        b"pHYs" + struct.pack(">2IB", a_metre, a_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
