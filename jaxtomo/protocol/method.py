"""The interface through which the library uses a method."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.other_data import OtherData
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.settings import GeometryName, Solver, check_solver
from jaxtomo.core.status import Status
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.structures import Candidate
from jaxtomo.io.models.variables import Coverage, Variable
from jaxtomo.io.models.vtk import Cells
from jaxtomo.protocol.picks import TRAVELTIMES, PickKind

if TYPE_CHECKING:
    from jaxtomo.inverse.operator import Frechet

Directions = Float[np.ndarray, "direction parameter"]
Pattern = Callable[[Float[np.ndarray, "point axis"]], Float[np.ndarray, " point"]]
"""A relative change of velocity, as a function of points `(x, [y], z)`."""

_MOST_CONVERGED = 100_000
"""By default, more picks than this get quicker times, since their rows would fill the memory."""


class Tracing(NamedTuple):
    """The options of `jaxtomo.traveltimes`.

    A method that always traces exact rays may ignore the first two.
    """

    two_point: bool | None = None
    rough: bool = False
    sources: Any = None
    receivers: Any = None
    forward: Solver | None = None
    paths: Any = None

    def converges(self, picks: int) -> bool:
        """Say whether this many picks get two-point times."""
        return not self.rough and (
            picks <= _MOST_CONVERGED if self.two_point is None else self.two_point
        )


class Converted(NamedTuple):
    """A model as another program's files.

    Attributes:
        files: The text of each file. The model comes first.
        notes: What the user must know to use them.
        time_error: Given the model that is read back from them, it says how its times differ.
    """

    files: dict[Path, str]
    notes: list[str]
    time_error: Callable[[Any], str]


class Method(Protocol):
    """The base class of every method. A subclass needs to define only the abstract members.

    Its models are `core.model.Model`s whose `method` is its name in `methods.FOLDERS`.
    """

    picks: PickKind = TRAVELTIMES
    """The kind of picks that it inverts."""
    solvers: tuple[Solver, ...] = ()
    """The values of the setting `forward` that it honours. Any other is refused."""
    geometries: tuple[GeometryName, ...] = ("line", "boreholes", "3d")
    """The values of the setting `geometry` that it honours. Any other is refused."""
    solves_delay: bool = False
    """Whether it honours the setting `delay`, and removes a delay that the picks show."""
    solves_anisotropy: bool = False
    """Whether it honours the setting `anisotropy`."""

    @staticmethod
    @abstractmethod
    def set_up(picks: Any, start: Any, settings: Any) -> Setup:
        """Prepare an inversion, and choose from the picks whatever `settings` leaves open."""

    @staticmethod
    @abstractmethod
    def traveltimes(model: Any, picks: Any, tracing: Tracing) -> Float[Array, " pick"]:
        """Compute the times of `jaxtomo.traveltimes`."""

    @staticmethod
    @abstractmethod
    def frechet(model: Any, picks: Any, tracing: Tracing) -> "Frechet":
        """Compute the derivatives of `jaxtomo.frechet`."""

    @staticmethod
    @abstractmethod
    def variables(model: Any) -> Iterable[Variable]:
        """List the variables of model.nc, which hold all of the model except its statics."""

    @staticmethod
    @abstractmethod
    def from_variables(data: dict[str, np.ndarray]) -> Any:
        """Rebuild a model from its `variables`."""

    @staticmethod
    @abstractmethod
    def grid_variables(model: Any, coverage: Coverage | None) -> Iterable[Variable]:
        """List the variables of velocity.nc. Its axes must not depend on the parameters."""

    @staticmethod
    def sources_in(model: Any, picks: Any) -> Float[np.ndarray, "pick axis"]:
        """Return the sources of `picks` in the coordinates of the model's statics."""
        return picks.sources

    def suits(self, picks: Any) -> bool:
        """Say whether this method can be the default for `picks`."""
        return isinstance(picks, self.picks.container)

    @staticmethod
    def candidates(picks: Any, settings: Any) -> Sequence[Candidate]:
        """List the structures that `settings.layer_count` asks for; none if it cannot find layers.

        Each is inverted, and the evidence chooses among them. Their setups must have the same
        `rows`, and priors that are random fields.
        """
        return ()

    @staticmethod
    def with_other_data(
        picks: Any, start: Any, settings: Any, other: OtherData
    ) -> Sequence[Candidate]:
        """List the structures to invert with boreholes or a baseline; none if it takes neither."""
        return ()

    def require_solver(self, forward: Solver | None) -> None:
        """Raise if `forward` asks for a solver that this method lacks."""
        check_solver(forward)
        if forward is not None and forward not in self.solvers:
            raise InputError(f"This method has no solver {forward!r}. Leave out `forward`.")

    def predict(self, model: Any, picks: Any, settings: Any) -> Prediction:
        """Model every pick, for `jaxtomo forward`, as accurately as an inversion reports them."""
        self.require_solver(settings.forward)
        coded = rename_phases(picks, settings.phases)
        times = np.asarray(self.traveltimes(model, coded, Tracing(two_point=False)))
        return Prediction(model, times, np.where(np.isfinite(times), Status.OK, Status.UNREACHED))

    @staticmethod
    def layer_count(model: Any) -> int:
        """Count the layers between which velocity may jump."""
        return 1

    def warnings(self, result: BaseResult) -> Iterable[str]:
        """Return warnings about a result, beyond those that `appraisal.checks` has for all."""
        return ()

    @staticmethod
    def automatic(
        model: Any, picks: Any, directions: Directions
    ) -> Float[np.ndarray, "direction pick"]:
        """Differentiate the times along `directions` automatically; NaN where it cannot."""
        return np.full((len(directions), len(picks)), np.nan)

    @staticmethod
    def parameter_groups(model: Any) -> dict[str, Float[np.ndarray, " parameter"]]:
        """Return, for each kind of parameter, the size of a comparable change in each one."""
        size = np.abs(model.host_parameters)
        return {"all": size + 1e-3 * size.mean()}

    @staticmethod
    def velocity_nodes(model: Any) -> Float[np.ndarray, "node axis"] | None:
        """Return `(x, [y], z)` of the leading parameters, if those are velocities or slownesses.

        The other parameters must then be depths, and appraisal is exact and quick. If this returns
        None, the parameters may be any coefficients, and appraisal samples `grid_variables`.
        """
        return None

    @staticmethod
    def velocity_change(model: Any, pattern: Pattern) -> np.ndarray | None:
        """Return the change of the parameters that scales velocity by 1 + `pattern`.

        Only a method without `velocity_nodes` is asked. If this returns None, appraisal fits its
        test patterns on the grid, from the effect of one parameter at a time.
        """
        return None

    @staticmethod
    def velocity_count(model: Any) -> int:
        """Count the leading parameters that set velocity. Only those are fitted to a pattern."""
        return len(model.host_parameters)

    @staticmethod
    def cells(model: Any) -> Cells | None:
        """Return the cells of a VTK file, or None for those of velocity.nc."""
        return None

    def import_model(
        self, path: str, lines: Sequence[str], tolerance: float, reflector: Any
    ) -> Any:
        """Read another program's model, as in `jaxtomo.read_model`; None for an unknown format."""
        return None

    def export_model(
        self, path: Path, model: Any, layers: int | None, length_unit: str = ""
    ) -> Converted:
        """Make the files of RAYINVR if `path` ends in .in, and otherwise those of tomo2d.

        `length_unit` is that of the model. If it is empty, the velocities tell metres from km.
        """
        raise InputError(
            f"{path}: only a layered model goes to RAYINVR or tomo2d, and this one is of the "
            f"{model.method} method. Export it to .nc, .csv or .vtu."
        )
