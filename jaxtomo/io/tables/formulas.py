"""Keeping the user's text from being run as a formula when a spreadsheet opens our CSV."""

import re
from collections.abc import Callable, Sequence

# A spreadsheet that expects semicolons or tabs starts a new cell after each, whatever the quotes.
_FORMULA = re.compile(r"""(^|[;\t\n])(?=['"\s]*[=+\-@＝＋－＠])""")
_GUARDED = re.compile(_FORMULA.pattern.replace("(?=", "'(?="))
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def guarded(cells: Sequence[str]) -> list[str]:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return _each(lambda cell: cell if NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell), cells)


def unguarded(cells: Sequence[str]) -> list[str]:
    """Remove the apostrophes that `guarded` added."""
    return _each(lambda cell: _GUARDED.sub(r"\1", cell), cells)


def _each(change: Callable[[str], str], cells: Sequence[str]) -> list[str]:
    """Apply `change` to every cell, computing it once for each distinct text."""
    return list(map({cell: change(cell) for cell in set(cells)}.__getitem__, cells))
