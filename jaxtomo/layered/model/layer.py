"""The 2-D model: layers of triangles between interfaces."""

import dataclasses
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.geometry.polygons import contains, widened
from jaxtomo.inverse.ratios import as_ratios
from jaxtomo.inverse.statics import Statics
from jaxtomo.layered.model.interface import Interface, check_known_limits, for_each
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.profile import Pairs, Profile
from jaxtomo.layered.model.spans import Block, Tie
from jaxtomo.layered.model.traced import traced_velocity
from jaxtomo.runtime.constant import Constant, is_traced, namespace

Velocity = ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike]

ROUNDING = 2e-5
"""Two points coincide if they are closer than this fraction of the model's size."""
OUTLINE_MARGIN = 2e-4
"""The ground reaches beyond a model's `outline` by this fraction of its size."""


@refusing_tracers
class Layer(eqx.Module):
    """P velocities at the nodes of a mesh, between which squared slowness is linear.

    Args:
        mesh: A mesh that covers the layer. It may reach beyond it.
        velocity: The P velocity, in the mesh's unit of length per second: a value for each node,
            one value for all, or a function of the arrays `x` and `z`.
        vp_vs: The ratio of P velocity to S velocity. It is infinite in a fluid.
        fixed: True where an inversion must not change the velocity, for each node or for all.

    Raises:
        InputError: If a velocity is not positive and finite, if `vp_vs` is not above 1, or if an
            array does not have one value for each node.

    Examples:
        >>> mesh = jt.Mesh.lattice([0, 100], [0, 10, 20])
        >>> layer = jt.Layer(mesh, lambda x, z: 500 + 50 * z)
        >>> layer.velocity.tolist()
        [500.0, 500.0, 1000.0, 1000.0, 1500.0, 1500.0]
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
        if namespace(values) is jnp:
            self.velocity = jnp.broadcast_to(jnp.asarray(values, float), (count,))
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
        """Whether an inversion must keep the velocity of each node."""
        return self._fixed.value

    def __call__(self, points: Float[Any, "point 2"]) -> Float[Any, " point"]:
        """Interpolate the P velocity. JAX may trace the velocities and the points.

        Args:
            points: Rows of `(x, z)`.

        Returns:
            The velocity at each point. A point outside the mesh takes a value from its boundary.
        """
        if namespace(self, points) is jnp:
            return traced_velocity(self.mesh, self.velocity, namespace(points).asarray(points))
        return self.mesh.interpolate(np.asarray(self.velocity, float) ** -2, points) ** -0.5


def _ratios_by_layer(parts: Any) -> Any:
    return parts if parts is None else tuple(map(as_ratios, parts))


@refusing_tracers
class LayeredModel(eqx.Module):
    """A 2-D model of layers between interfaces.

    Layers are counted from 1. Interface 0 is the surface, and interface n is the base of layer n. z
    is depth, positive down. Lengths may be in any one unit, and velocities are in that unit per
    second. The model is a JAX pytree whose leaves are its velocities, depths and statics.
    `layer_cake` builds one from a few numbers.

    Attributes:
        layers: The layers, from the top down.
        interfaces: The surface and then the base of each layer. All span the same range of x.
        reflectors: The floating reflectors, across which velocity does not jump.
        source_statics: Delays at the sources, in seconds, which every traveltime includes.
        receiver_statics: Delays at the receivers, in seconds, which every traveltime includes.
        profile: Where the section lies on the map, if its picks had map coordinates.
        blocks: The stretches of layers that have a Vp/Vs of their own, from RAYINVR's `poisbl`.
        ties: The stretches of layers whose thickness or gradient an inversion keeps, from RAYINVR's
            flag -1.
        outline: The corners `(x, z)` of the ground, if it has a face or is a closed body. All
            outside it is air.
        delay: Seconds by which all shots are late, which every traveltime includes.
        anisotropy: For each layer, horizontal over vertical velocity, which is elliptical in
            between. A layer's `velocity` is then the horizontal one. It applies to S waves too.
        node_vp_vs: For each layer, Vp/Vs at each node of its mesh, in place of the layer's one
            value. Converted waves cannot be traced through such a model.
        baseline: The velocities of an earlier survey, in the order of `parameters`, if this model
            was found as a change from those.
        method: The name of the method to which the model belongs, `"layered"`.

    Raises:
        InputError: If there is not one more interface than there are layers, or if the interfaces
            span different ranges of x.

    Examples:
        >>> mesh = jt.Mesh.lattice([0, 100], [0, 30])
        >>> model = jt.LayeredModel(
        ...     layers=[jt.Layer(mesh, 600), jt.Layer(mesh, 2000)],
        ...     interfaces=[jt.Interface([0, 100], depth) for depth in (0, [8, 12], 30)],
        ... )
        >>> model.velocity_at(50, [5, 20]).round().tolist()
        [600.0, 2000.0]
        >>> model.parameters.shape  # eight velocities and two depths
        (10,)
    """

    method: ClassVar[str] = "layered"

    layers: tuple[Layer, ...] = eqx.field(converter=tuple)
    interfaces: tuple[Interface, ...] = eqx.field(converter=tuple)
    reflectors: tuple[Interface, ...] = eqx.field(converter=tuple, default=())
    source_statics: Statics | None = None
    receiver_statics: Statics | None = None
    profile: Profile | None = eqx.field(static=True, default=None)
    blocks: tuple[Block, ...] = eqx.field(static=True, converter=tuple, default=())
    ties: tuple[Tie, ...] = eqx.field(static=True, converter=tuple, default=())
    outline: Pairs | None = eqx.field(static=True, default=None)
    delay: float = eqx.field(static=True, default=0.0)
    anisotropy: Float[Array | np.ndarray, " layer"] | None = eqx.field(
        converter=as_ratios, default=None
    )
    node_vp_vs: tuple[Float[Array | np.ndarray, " node"], ...] | None = eqx.field(
        converter=_ratios_by_layer, default=None
    )
    baseline: Constant | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if not self.layers or len(self.interfaces) != len(self.layers) + 1:
            raise InputError(
                f"{len(self.layers)} layers need {len(self.layers) + 1} interfaces, counting the "
                f"surface and the base, not {len(self.interfaces)}."
            )
        check_known_limits(self.interfaces)
        if namespace(self.delay, self.blocks, self.ties, self.outline) is jnp:
            raise InputError(
                "JAX cannot trace a model's `delay`, `blocks`, `ties` or `outline`. Give them as "
                "plain numbers. A traced delay can be added to the times."
            )
        left, right = self.x_range
        for number, curve in enumerate(self.interfaces):
            if not np.allclose(curve.x[[0, -1]] - left, [0, right - left], 0, self.tolerance):
                raise InputError(
                    f"Interface {number} spans x = {curve.x[0]:g} to {curve.x[-1]:g}, but the "
                    f"surface spans {left:g} to {right:g}. Give all the same ends."
                )
        if self.anisotropy is not None and np.shape(self.anisotropy) != (len(self.layers),):
            raise InputError(f"`anisotropy` needs one ratio for each of {len(self.layers)} layers.")
        nodes = [(len(layer.mesh.nodes),) for layer in self.layers]
        if self.node_vp_vs is not None and list(map(np.shape, self.node_vp_vs)) != nodes:
            raise InputError("`node_vp_vs` needs an array for each layer, with a value a node.")

    @classmethod
    def from_mesh(
        cls, mesh: Mesh, velocity: Velocity, *, surface: Interface | None = None
    ) -> "LayeredModel":
        """Build a model of one layer, which fills the rectangle around a mesh.

        Args:
            mesh: The layer's mesh.
            velocity: The P velocity, in any of the forms that `Layer` takes.
            surface: The top of the model, which also sets its range of x. By default it is level
                with the highest node.

        Returns:
            A model whose base is level with the deepest node.
        """
        (left, top), (right, base) = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        surface = Interface([left, right], top) if surface is None else surface
        return cls((Layer(mesh, velocity),), (surface, Interface(surface.x[[0, -1]], base)))

    @property
    def surface(self) -> Interface:
        """The top of the model, which is interface 0."""
        return self.interfaces[0]

    @property
    def curves(self) -> tuple[Interface, ...]:
        """The interfaces, followed by the floating reflectors."""
        return self.interfaces + self.reflectors

    @property
    def movable(self) -> tuple[Interface, ...]:
        """The curves whose depths are parameters: all but the surface and the model's base."""
        return self.interfaces[1:-1] + self.reflectors

    @property
    def x_range(self) -> tuple[float, float]:
        """The x of the left and of the right side."""
        return float(self.surface.x[0]), float(self.surface.x[-1])

    @property
    def z_range(self) -> tuple[float, float]:
        """The depths of the highest node of the surface and of the deepest node of the base."""
        top, base = self.surface.known_depth, self.interfaces[-1].known_depth
        return float(top.min()), float(base.max())

    @property
    def size(self) -> float:
        """The greater of the model's width and its height."""
        return float(max(np.ptp(self.x_range), np.ptp(self.z_range)))

    @property
    def tolerance(self) -> float:
        """The distance within which a sensor counts as on an interface, or at another sensor."""
        return ROUNDING * self.size

    @property
    def parameters(self) -> Float[Array, " parameter"]:
        """One vector of the velocities of each layer, followed by the depths of `movable`.

        Any `anisotropy` comes next, and any `node_vp_vs` last.
        """
        parts = self._parts()
        return jnp.concatenate(parts) if is_traced(*parts) else jnp.asarray(self.host_parameters)

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """The `parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        return np.concatenate(self._parts(), dtype=float)

    def with_parameters(self, parameters: Float[Array | np.ndarray, " parameter"]) -> Any:
        """Return the same model with other velocities and depths.

        This works under `jax.jit`, `jax.grad` and `jax.vmap`.

        Args:
            parameters: The new values, in the order of the property `parameters`.

        Returns:
            A `LayeredModel` with the same meshes, surface and base.

        Raises:
            InputError: If the number of values is wrong.
        """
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
        reflectors = refill(self.reflectors)
        anisotropy, node_vp_vs = refill((self.anisotropy, self.node_vp_vs))
        ratios = {"anisotropy": anisotropy, "node_vp_vs": node_vp_vs}
        return self.changed(layers=layers, interfaces=interfaces, reflectors=reflectors, **ratios)

    def changed(self, **fields: Any) -> "LayeredModel":
        """Return a copy in which some attributes are replaced.

        Args:
            **fields: The new values, by the names of the attributes.

        Returns:
            The new model.
        """
        return dataclasses.replace(self, **fields)

    def interface_depths(self, x: ArrayLike) -> Float[Any, "interface ..."]:
        """Compute the depth of every interface. JAX may trace the model and the positions.

        Args:
            x: Positions along the section, in an array of any shape.

        Returns:
            The depths, with the interfaces from the surface down along the first axis. Where an
            interface would rise above an earlier one, it takes the depth of that one.
        """
        xp = namespace(self.interfaces, x)
        depths = [interface(x) for interface in self.interfaces]
        return xp.stack(list(accumulate(depths, lambda top, own: xp.where(own < top, top, own))))

    def layer_at(self, points: Float[Any, "point 2"]) -> Int[Any, " point"]:
        """Find the layer that contains each point. JAX may trace the model and the points.

        Args:
            points: Rows of `(x, z)`.

        Returns:
            The number of each point's layer, counted from 1, or 0 outside the model. A point on an
            interface belongs to the layer above.
        """
        x, z = namespace(points).asarray(points).T
        layer = self._between_interfaces(x, z)
        return namespace(layer).where(self._in_air(x, z), 0, layer)

    def velocity_at(self, x: ArrayLike, z: ArrayLike) -> Float[Any, "..."]:
        """Interpolate the P velocity. JAX may trace the model and the points.

        The velocity jumps at an interface, so its derivative by a depth is zero. That of `to_grid`
        is not.

        Args:
            x: Positions along the section.
            z: Depths, which are broadcast against `x`.

        Returns:
            The velocity at each point, or NaN outside the model. It is a NumPy array unless
            something is traced.
        """
        if namespace(self, x, z) is jnp:
            xp = namespace(x, z)
            points = xp.stack(xp.broadcast_arrays(xp.asarray(x, float), xp.asarray(z, float)), -1)
            flat = points.reshape(-1, 2)
            number = self.layer_at(flat) if xp is np else self._between_interfaces(*flat.T)
            found = jnp.stack([jnp.full(len(flat), jnp.nan), *(one(flat) for one in self.layers)])
            return found[number, jnp.arange(len(flat))].reshape(points.shape[:-1])
        squared_slowness = [np.asarray(layer.velocity) ** -2.0 for layer in self.layers]
        return self.sample(squared_slowness, x, z) ** -0.5

    def sample(
        self, values: Sequence[Float[np.ndarray, " node"]], x: ArrayLike, z: ArrayLike
    ) -> Float[np.ndarray, "..."]:
        """Interpolate any quantity that is given at the nodes, linearly within each layer.

        Args:
            values: For each layer, an array with a value for each node of its mesh.
            x: Positions along the section.
            z: Depths, which are broadcast against `x`.

        Returns:
            The value at each point, or NaN outside the model.
        """
        x, z = np.broadcast_arrays(np.asarray(x, float), np.asarray(z, float))
        points = np.c_[x.ravel(), z.ravel()]
        number, result = self.layer_at(points), np.full(x.size, np.nan)
        for index, (layer, value) in enumerate(zip(self.layers, values, strict=True)):
            inside = number == index + 1
            result[inside] = layer.mesh.interpolate(value, points[inside])
        return result.reshape(x.shape)

    def _between_interfaces(self, x: Any, z: Any) -> Int[Any, " point"]:
        """Do what `layer_at` does, but without regard to any `outline`."""
        depths, (left, right) = self.interface_depths(x), self.x_range
        xp = namespace(depths, z)
        layer = 1 + (z > depths[1:-1] + self.tolerance).sum(axis=0)
        outside = xp.stack([left - x, x - right, depths[0] - z, z - depths[-1]]).max(axis=0)
        return xp.where(outside <= self.tolerance, layer, 0)

    def _in_air(self, x: np.ndarray, z: np.ndarray) -> Bool[np.ndarray, "..."]:
        """Say which points are outside the `outline`, if there is one."""
        if self.outline is None:
            return np.zeros(np.broadcast_shapes(np.shape(x), np.shape(z)), bool)
        return ~contains(widened(np.array(self.outline), OUTLINE_MARGIN / 2 * self.size), x, z)

    def _parts(self) -> list[Any]:
        parts = [layer.velocity for layer in self.layers] + [curve.depth for curve in self.movable]
        return parts + jax.tree.leaves((self.anisotropy, self.node_vp_vs))
