"""How large an input may be, so that a slip is refused before it fills the memory."""

from jaxtomo.core.errors import InputError

MAX_BYTES = 2**30
"""Of one file, unpacked."""

MAX_PICKS = 10_000_000
"""In one file, which is judged by its number of lines."""

MAX_NODES = 2_000_000
"""In the meshes of a layered model."""

MAX_COLUMNS = 10_000
"""Cells along a section. The derivatives of every ray take room in proportion."""


def check_bytes(path: object, size: float, *, packed: bool = False) -> None:
    """Refuse a file that holds `size` bytes, or that would once it is unpacked."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path} {'unpacks to' if packed else 'holds'} about {_about(size / 2**20)} MiB, and "
            f"the limit is {_about(MAX_BYTES / 2**20)} MiB. Check that it is the right file, or "
            "split or thin it."
        )


def check_picks(path: object, count: int) -> None:
    if count > MAX_PICKS:
        raise InputError(
            f"{path} holds about {_about(count)} picks, by its lines, and the limit is "
            f"{MAX_PICKS:,}. Split the survey, or thin its picks."
        )


def check_nodes(count: float, cause: str, cure: str) -> None:
    """Refuse `count` nodes. `cause` is the start of a sentence: "The mesh would have"."""
    if count > MAX_NODES:
        raise InputError(
            f"{cause} about {_about(count)} nodes, and the limit is {MAX_NODES:,}. {cure}"
        )


def check_spacing(width: float, spacing: float) -> None:
    if width > MAX_COLUMNS * spacing:
        raise InputError(
            f"A mesh `spacing` of {spacing:g} needs about {_about(float(width) / spacing)} cells "
            f"along a model {width:g} wide, and the limit is {MAX_COLUMNS:,}. It is a length, in "
            "the unit of the picks: raise it."
        )


def _about(count: float) -> str:
    return f"{count:,.0f}" if 10 <= count < 1e12 else f"{count:.2g}"
