"""Limits on the size of inputs, so that a mistake is refused before it fills the memory."""

from jaxtomo.core.errors import InputError

MAX_BYTES = 2**30
"""The largest size of one file, once it is unpacked."""

MAX_PICKS = 10_000_000
"""The most picks in one file, as estimated from its number of lines."""

MAX_NODES = 2_000_000
"""The most nodes in the meshes of a layered model."""

MAX_COLUMNS = 10_000
"""The most cells along a section. The derivatives of every ray take memory in proportion."""


def check_bytes(path: object, size: float, *, packed: bool = False) -> None:
    """Refuse a file that holds `size` bytes, or that would once it is unpacked."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path} {'unpacks to' if packed else 'holds'} about {_about(size / 2**20)} MiB, and "
            f"the limit is {_about(MAX_BYTES / 2**20)} MiB. Check that it is the right file, or "
            "split or thin it."
        )


def check_picks(path: object, count: int) -> None:
    """Refuse a file that holds more than `MAX_PICKS` picks."""
    if count > MAX_PICKS:
        raise InputError(
            f"{path} holds about {_about(count)} picks, by its lines, and the limit is "
            f"{MAX_PICKS:,}. Split the survey, or thin its picks."
        )


def check_nodes(count: float, cause: str, cure: str) -> None:
    """Refuse too many nodes. `cause` starts the message, as in "The mesh would have"."""
    if count > MAX_NODES:
        raise InputError(
            f"{cause} about {_about(count)} nodes, and the limit is {MAX_NODES:,}. {cure}"
        )


def check_spacing(width: float, spacing: float) -> None:
    """Refuse a mesh `spacing` that needs more than `MAX_COLUMNS` cells across `width`."""
    if width > MAX_COLUMNS * spacing:
        raise InputError(
            f"A mesh `spacing` of {spacing:g} needs about {_about(float(width) / spacing)} cells "
            f"along a model {width:g} wide, and the limit is {MAX_COLUMNS:,}. It is a length, in "
            "the unit of the picks: raise it."
        )


def _about(count: float) -> str:
    return f"{count:,.0f}" if 10 <= count < 1e12 else f"{count:.2g}"
