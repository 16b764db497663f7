"""Rendering figures as PNG, for the result folder and its report."""

import io
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import UInt8
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jaxtomo.drawing.ticks import quick_ticks


def pngs(figures: Iterable[Figure]) -> list[bytes]:
    """Render `figures`, and compress each while the next is drawn."""
    with ThreadPoolExecutor(1) as pool:
        jobs = [pool.submit(_encode, _pixels(figure), figure.dpi) for figure in figures]
        return [job.result() for job in jobs]


def _pixels(figure: Figure) -> UInt8[np.ndarray, "row column 4"]:
    canvas = FigureCanvasAgg(figure)
    with quick_ticks(figure):
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _encode(pixels: UInt8[np.ndarray, "row column 4"], dpi: float) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "png", compress_level=1, dpi=(dpi, dpi))
    return file.getvalue()
