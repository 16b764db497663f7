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
    """All settings of `invert`. A value of `None` is chosen from the picks.

    Lengths are in the unit of the picks, and velocities in that unit per second. A config file has
    the same names: `prior.range_x` is `range_x` under `[prior]`.

    Attributes:
        mesh: The mesh at the first stage, and how it is refined.
        prior: How much, and how smoothly, velocity may depart from the start.
        stages: The stages of the inversion, in order.
        layers: The start and the prior of each layer, from the top down.
        start_velocity: The velocity of a one-layer start: one value, or those at the surface and at
            the base.
        min_velocity: The lower bound on the velocity of every node.
        max_velocity: The upper bound on the velocity of every node.
        noise: The factor by which the true errors exceed the stated ones; 1 takes them as stated.
        norm: `"l2"`, or `"robust"` to give less weight to residuals beyond three errors. By default
            it is robust if the picks show blunders.
        screen: Whether `invert` first looks for bad shots, blunders, repeated rows and errors as
            large as the times.
        statics: Whether to solve for a delay at each source and each receiver.
        two_point: Whether to trace a ray to every receiver, as in `traveltimes`.
        forward: The layered method's solver: `"shooting"`, `"bending"` or `"hybrid"`, as in
            `traveltimes`.
        phases: The phase code that each name in the picks' phase column stands for.
        layer_count: The number of layers to find from first arrivals along a line, or `"auto"` to
            choose it by the evidence. `None` gives one smooth layer, unless there is a start.
        geometry: How the survey is laid out, in place of what is recognised: `"line"`,
            `"boreholes"`, `"downhole"`, `"face"`, `"ring"`, `"tunnel"`, `"water"`, `"crooked"`,
            `"map"` or `"3d"`.
        water_velocity: The velocity of water that lies above the deeper kind of sensor.
        delay: The seconds by which all the times are late, for the layered method. By default it
            is found from the shortest picks, if they leave no doubt of one.
        anisotropy: Whether to find the ratio of horizontal to vertical velocity in each layer, with
            the layered or the crosswell method. Otherwise a start keeps any that it has.
        grid: The settings that only the grid method reads.
        crosswell: The settings that only the crosswell method reads.
        nip: The settings that only the nip method reads.

    Raises:
        InputError: If a value is out of range.

    Examples:
        >>> settings = jt.Settings(
        ...     mesh=jt.MeshSettings(spacing=4),
        ...     stages=(jt.Stage(5), jt.Stage(10, refine=True)),
        ...     norm="robust",
        ... )
        >>> settings.mesh.spacing, settings.mesh.depth
        (4, None)
    """


def check_name(name: str) -> str:
    """Return `name`, or raise if no method has it."""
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
    """Return the `figures` module of a method, or None if it has none."""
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
    """Return the kind that `picks` are of, or raise if they are not picks."""
    for kind in pick_kinds():
        if isinstance(picks, kind.container):
            return kind
    raise InputError(f"Picks are needed, not a {type(picks).__name__}. See `read_picks`.")


def sample_grid(model: Model, coverage: Coverage | None = None) -> Table:
    """Sample velocity and `coverage` on `(z, [y], x)`, with NaN outside the model."""
    return table(method_named(model.method).grid_variables(model, coverage))


def _entry_module(name: str, entry: str) -> Any:
    """Import a module of a method's folder, or return None if the method has no such module."""
    path = f"{FOLDERS[check_name(name)]}.{entry}"
    return import_module(path) if find_spec(path) else None
