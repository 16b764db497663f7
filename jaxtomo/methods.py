"""The four methods, by name. Their modules load on first use.

Each has `<name>/method.py` (a `Method`), `io/models/<name>.py` (its model.nc and velocity.nc),
`plot/<name>` (its figures) and `demo/<name>.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self, get_args

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.errors import InputError
from jaxtomo.settings import Settings

if TYPE_CHECKING:
    from jaxtyping import Array

    from jaxtomo.inverse.parametrise import Parametrisation
    from jaxtomo.operator import Frechet

Name = Literal["layered", "grid", "crosswell", "nip"]
NAMES: tuple[Name, ...] = get_args(Name)


class Model(Protocol):
    """An Equinox module whose leaves are its parameters, and perhaps statics."""

    method: ClassVar[Name]

    @property
    def parameters(self) -> "Float[Array, ' parameter']": ...

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """`parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        ...

    def with_parameters(self, parameters: Any) -> Self: ...


@dataclass(frozen=True)
class Prediction:
    """A method's last word on a fitted model. The attributes are those of `Result`."""

    model: Any
    predicted: Float[np.ndarray, " pick"]
    status: Int[np.ndarray, " pick"]
    coverage: tuple[Float[np.ndarray, "..."], ...]
    rays: dict[int, Float[np.ndarray, "vertex axis"]]
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    misfit: Float[np.ndarray, "pick attribute"] | None = None


@dataclass(frozen=True)
class Setup:
    """An inversion, ready for the driver.

    Attributes:
        parametrisation: Of the first stage, about the starting model.
        settings: With the stages, and all else that was chosen from the picks.
        observed: The data, in the order of the picks: their times, or a row for each.
        rows: For each of the problem's data before its padding, the index in flat `observed`.
        finish: From the fitted model to what is reported.
        least_noise: The floor of a noise level that is chosen from the picks.
    """

    parametrisation: "Parametrisation"
    settings: Settings
    observed: Float[np.ndarray, "pick *attribute"]
    rows: Int[np.ndarray, " datum"]
    finish: Callable[[Any], Prediction]
    least_noise: float = 1.0
    notes: tuple[str, ...] = ()


class Method(Protocol):
    """What `<name>/method.py` holds. The public functions of the same names say more.

    It may also have `parameter_groups(model)`, for `check_gradients`: for each kind of parameter,
    the size of a comparable change in each.
    """

    def set_up(self, picks: Any, start: Any, settings: Settings) -> Setup: ...

    def traveltimes(
        self, model: Any, picks: Any, *, two_point: bool | None, sources: Any, receivers: Any
    ) -> "Float[Array, ' pick']": ...

    def frechet(self, model: Any, picks: Any, *, two_point: bool | None) -> "Frechet": ...

    def automatic(
        self, model: Any, picks: Any, directions: Float[np.ndarray, "direction parameter"]
    ) -> Float[np.ndarray, "direction pick"]:
        """Changes of the times by automatic differentiation alone; NaN where that has none."""
        ...


def check_name(name: str) -> Name:
    if name not in NAMES:
        raise InputError(f"There is no method {name!r}. Choose one of {', '.join(NAMES)}.")
    return name


def method(name: str) -> Method:
    module: Any = import_module(f"jaxtomo.{check_name(name)}.method")
    return module


def part(package: str, name: str) -> Any:
    """A method's module in `package`, such as "plot"."""
    return import_module(f"jaxtomo.{package}.{check_name(name)}")
