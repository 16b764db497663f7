"""What the models of all methods have in common."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from jaxtyping import Array


class Model(Protocol):
    """An Equinox module whose leaves are its parameters, and perhaps statics."""

    method: ClassVar[str]

    @property
    def parameters(self) -> "Float[Array, ' parameter']": ...

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """The `parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        ...

    def with_parameters(self, parameters: Any) -> Self: ...
