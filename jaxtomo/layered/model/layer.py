"""The 2-D model: layers of triangles between interfaces."""

import dataclasses
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.statics import Statics
from jaxtomo.layered.model.interface import Interface, for_each
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.profile import Profile
from jaxtomo.runtime.constant import Constant, is_traced

Velocity = ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike]

ROUNDING = 2e-5
"""Points closer than this share of the model's size are in the same place."""


class Layer(eqx.Module):
    """Velocities at the nodes of a mesh, between which squared slowness is linear.

    Args:
        mesh: It must cover the layer, and may reach beyond it.
        velocity: Of P waves: at each node, one value for all, or a function of `(x, z)`.
        vp_vs: P velocity over S velocity; infinite in a fluid.
        fixed: For each node, or for all: True where an inversion must not change it.
    """

    velocity: Float[Array | np.ndarray, " node"]
    mesh: Mesh = eqx.field(static=True)
    vp_vs: float = eqx.field(static=True)
    _fixed: Constant = eqx.field(static=True)

    def __init__(
        self, mesh: Mesh, velocity: Velocity, *, vp_vs: float = 3**0.5, fixed: ArrayLike = False
    ) -> None:
        count = len(mesh.nodes)
        values: Any = velocity(*mesh.nodes.T) if callable(velocity) else velocity
        if is_traced(values):
            self.velocity = jnp.broadcast_to(values, (count,))
        else:
            self.velocity = for_each(values, count, float, "mesh nodes")
            if not np.all(np.isfinite(self.velocity) & (self.velocity > 0)):
                raise InputError("Velocities must be positive and finite.")
        if not vp_vs > 1:
            raise InputError(f"Vp/Vs must be above 1, not {vp_vs}.")
        self.mesh = mesh
        self.vp_vs = float(vp_vs)
        self._fixed = Constant(for_each(fixed, count, bool, "mesh nodes"), bool)

    @property
    def fixed(self) -> Bool[np.ndarray, " node"]:
        return self._fixed.value

    def __call__(self, points: Float[np.ndarray, "point 2"]) -> Float[np.ndarray, " point"]:
        """Velocity at `points`."""
        return self.mesh.interpolate(np.asarray(self.velocity, float) ** -2, points) ** -0.5


class LayeredModel(eqx.Module):
    """Layers, counted from 1, between interfaces, of which number 0 is the surface.

    Attributes:
        layers: From the top down.
        interfaces: One more than the layers, all spanning the same range of x.
        reflectors: Floating reflectors, across which velocity does not jump.
        source_statics, receiver_statics: Delays that every traveltime includes.
        profile: Where the section lies on the map, if its picks had map coordinates.
    """

    method: ClassVar[str] = "layered"

    layers: tuple[Layer, ...] = eqx.field(converter=tuple)
    interfaces: tuple[Interface, ...] = eqx.field(converter=tuple)
    reflectors: tuple[Interface, ...] = eqx.field(converter=tuple, default=())
    source_statics: Statics | None = None
    receiver_statics: Statics | None = None
    profile: Profile | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if not self.layers or len(self.interfaces) != len(self.layers) + 1:
            raise InputError(
                f"{len(self.layers)} layers need {len(self.layers) + 1} interfaces, counting the "
                f"surface and the base, not {len(self.interfaces)}."
            )
        left, right = self.x_range
        for number, curve in enumerate(self.interfaces):
            if not np.allclose(curve.x[[0, -1]] - left, [0, right - left], 0, self.tolerance):
                raise InputError(
                    f"Interface {number} spans x = {curve.x[0]:g} to {curve.x[-1]:g}, but the "
                    f"surface spans {left:g} to {right:g}. Give all the same ends."
                )

    @classmethod
    def from_mesh(
        cls, mesh: Mesh, velocity: Velocity, *, surface: Interface | None = None
    ) -> "LayeredModel":
        """One layer that fills the rectangle around `mesh`, below `surface` if there is one."""
        (left, top), (right, base) = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        surface = Interface([left, right], top) if surface is None else surface
        return cls((Layer(mesh, velocity),), (surface, Interface(surface.x[[0, -1]], base)))

    @property
    def surface(self) -> Interface:
        return self.interfaces[0]

    @property
    def curves(self) -> tuple[Interface, ...]:
        """The interfaces, then the floating reflectors."""
        return self.interfaces + self.reflectors

    @property
    def movable(self) -> tuple[Interface, ...]:
        """The curves whose depths are parameters: all but the surface and the model's base."""
        return self.interfaces[1:-1] + self.reflectors

    @property
    def x_range(self) -> tuple[float, float]:
        return float(self.surface.x[0]), float(self.surface.x[-1])

    @property
    def z_range(self) -> tuple[float, float]:
        top, base = self.surface.known_depth, self.interfaces[-1].known_depth
        return float(top.min()), float(base.max())

    @property
    def size(self) -> float:
        """The greater of the width and the height."""
        return float(max(np.ptp(self.x_range), np.ptp(self.z_range)))

    @property
    def tolerance(self) -> float:
        """The distance within which a sensor is on an interface, or at another sensor."""
        return ROUNDING * self.size

    @property
    def parameters(self) -> Float[Array, " parameter"]:
        """The velocities of each layer, then the depths of `movable`, flat."""
        parts = self._parts()
        return jnp.concatenate(parts) if is_traced(*parts) else jnp.asarray(self.host_parameters)

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """`parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        return np.concatenate(self._parts(), dtype=float)

    def with_parameters(self, parameters: Float[Array | np.ndarray, " parameter"]) -> Any:
        """The same model with other `parameters`."""
        ends = np.cumsum([0] + [len(part) for part in self._parts()])
        if np.shape(parameters) != (ends[-1],):
            raise InputError(
                f"The model has {ends[-1]} parameters, not an array of {np.shape(parameters)}."
            )
        values: Any = parameters if is_traced(parameters) else np.array(parameters, dtype=float)
        parts = (values[a:b] for a, b in pairwise(ends))

        def refill(items: tuple) -> tuple:
            return tuple(jax.tree.map(lambda _: next(parts), item) for item in items)

        layers, inner = refill(self.layers), refill(self.interfaces[1:-1])
        interfaces = (self.surface, *inner, self.interfaces[-1])
        return self.changed(
            layers=layers, interfaces=interfaces, reflectors=refill(self.reflectors)
        )

    def changed(self, **fields: Any) -> "LayeredModel":
        """A copy with other values of the named attributes."""
        return dataclasses.replace(self, **fields)

    def interface_depths(self, x: ArrayLike) -> Float[np.ndarray, "interface ..."]:
        """Depth of every interface at `x`, from the surface down."""
        return np.maximum.accumulate([interface(x) for interface in self.interfaces])

    def layer_at(self, points: Float[np.ndarray, "point 2"]) -> Int[np.ndarray, " point"]:
        """The layer that holds each point, or 0 outside; on an interface, the one above."""
        x, z = points.T
        depths = self.interface_depths(x)
        layer = 1 + (z > depths[1:-1] + self.tolerance).sum(axis=0)
        left, right = self.x_range
        outside = np.max([left - x, x - right, depths[0] - z, z - depths[-1]], axis=0)
        return np.where(outside > self.tolerance, 0, layer)

    def velocity_at(self, x: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "..."]:
        """Velocity at points; NaN outside the model."""
        return (
            self.sample([np.asarray(layer.velocity) ** -2.0 for layer in self.layers], x, z) ** -0.5
        )

    def sample(
        self, values: Sequence[Float[np.ndarray, " node"]], x: ArrayLike, z: ArrayLike
    ) -> Float[np.ndarray, "..."]:
        """Interpolate one array of node values for each layer at points; NaN outside the model."""
        x, z = np.broadcast_arrays(np.asarray(x, float), np.asarray(z, float))
        points = np.c_[x.ravel(), z.ravel()]
        number, result = self.layer_at(points), np.full(x.size, np.nan)
        for index, (layer, value) in enumerate(zip(self.layers, values, strict=True)):
            inside = number == index + 1
            result[inside] = layer.mesh.interpolate(value, points[inside])
        return result.reshape(x.shape)

    def _parts(self) -> list[Any]:
        return [layer.velocity for layer in self.layers] + [curve.depth for curve in self.movable]
