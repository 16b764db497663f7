"""The list of methods. No other module knows all of them.

To add a method, write a folder as `jaxtomo.protocol` describes, and name it in `FOLDERS`. If it has
settings of its own, add them to the bases of `Settings` too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.crosswell.settings import SettingsWithCrosswell
from jaxtomo.grid.settings import SettingsWithGrid
from jaxtomo.io.models.variables import Coverage, Table, table
from jaxtomo.nip.settings import SettingsWithNip
from jaxtomo.protocol.picks import TRAVELTIMES, PickKind

if TYPE_CHECKING:
    from jaxtomo.protocol.demo import Demos
    from jaxtomo.protocol.figures import Figures
    from jaxtomo.protocol.method import Method

FOLDERS = {
    "layered": "jaxtomo.layered",
    "grid": "jaxtomo.grid",
    "crosswell": "jaxtomo.crosswell",
    "nip": "jaxtomo.nip",
}
"""The package of each method. The first method that suits some picks is their default."""


@dataclass(frozen=True)
class Settings(SettingsWithNip, SettingsWithCrosswell, SettingsWithGrid):
    """All settings of `invert`.

    Attributes:
        start_velocity: For a one-layer start: one value, or those at the surface and at the base.
        min_velocity, max_velocity: Bounds that no node crosses.
        noise: The factor by which the true errors exceed the stated ones; 1 takes them as stated.
        norm: `"robust"` gives less weight to residuals beyond three errors.
        statics: Whether to solve for a delay at each source and each receiver.
        two_point: As in `traveltimes`.
        phases: For names in the picks' phase column, the codes that they stand for.
        grid, crosswell, nip: What only the method of that name reads.
    """


def check_name(name: str) -> str:
    if name not in FOLDERS:
        raise InputError(f"There is no method {name!r}. Choose one of {', '.join(FOLDERS)}.")
    return name


def method_named(name: str) -> "Method":
    return _entry_module(name, "method").METHOD


def method_for(name: str, picks: Any) -> "Method":
    """Return the method of this name, or raise if it does not take such picks."""
    method = method_named(name)
    if not isinstance(picks, method.picks.container):
        raise InputError(
            f"The {name} method and its models take {method.picks.name}, but these picks are "
            f"{kind_of(picks).name}."
        )
    return method


def figures_of(name: str) -> "Figures | None":
    return _entry_module(name, "figures")


def demos_with(survey: str) -> "Demos":
    """Return the demo module that has a survey of this name."""
    known: list[str] = []
    for demos in filter(None, (_entry_module(name, "demo") for name in FOLDERS)):
        if survey in demos.SURVEYS:
            return demos
        known += demos.SURVEYS
    raise InputError(f"There is no demo {survey!r}. Choose one of {', '.join(known)}.")


def pick_kinds() -> Iterator[PickKind]:
    """Yield the methods' own kinds of picks, and then plain traveltimes."""
    yield from (module.PICKS for name in FOLDERS if (module := _entry_module(name, "picks")))
    yield TRAVELTIMES


def kind_of(picks: Any) -> PickKind:
    for kind in pick_kinds():
        if isinstance(picks, kind.container):
            return kind
    raise InputError(f"Picks are needed, not a {type(picks).__name__}. See `read_picks`.")


def sample_grid(model: Model, coverage: Coverage | None = None) -> Table:
    """Sample velocity and `coverage` on `(z, [y], x)`, with NaN outside the model."""
    return table(method_named(model.method).grid_variables(model, coverage))


def _entry_module(name: str, entry: str) -> Any:
    """Import a module of a method's folder; None if the method does without it."""
    path = f"{FOLDERS[check_name(name)]}.{entry}"
    return import_module(path) if find_spec(path) else None
