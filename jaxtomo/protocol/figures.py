"""The figures that a method draws itself."""

from typing import Any, NamedTuple, Protocol

from matplotlib.figure import Figure

from jaxtomo.drawing.window import Window
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table


class Difference(NamedTuple):
    """The change from one model to another: its grid, its figures by name, and what to print."""

    grid: Table
    figures: dict[str, Figure]
    summary: str
    warnings: list[str]


class Figures(Protocol):
    """The functions of a method's `figures` module.

    It may also have `difference(before, after, picks)`, which returns a `Difference` for
    `jaxtomo difference`.
    """

    def figures(self, result: BaseResult) -> dict[str, Figure]:
        """Draw figures, keyed by file name. The library adds a missing section, fit or coverage."""
        ...

    def window(self, result: BaseResult) -> Window | None:
        """Choose the part of the model that the shared figures show; None for the default."""
        ...

    def true_figure(self, result: BaseResult, truth: Any) -> Figure:
        """Draw a demo's true model in the window and the colours of its result."""
        ...
