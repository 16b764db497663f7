"""Everything that can be set for an inversion. `None` always means: choose it from the picks.

A config file has the same names: `Settings.prior.range_x` is `range_x` under `[prior]`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.validation import require_among, require_positive

MOST_LAYERS = 4
"""First arrivals give a start with at most this many layers."""
Solver = Literal["shooting", "bending", "hybrid"]
"""The ways in which the layered method can compute times."""
GeometryName = Literal[
    "line", "boreholes", "downhole", "face", "ring", "tunnel", "water", "crooked", "map", "3d"
]
"""The ways in which a survey can be laid out."""


@refusing_tracers
@dataclass(frozen=True)
class MeshSettings:
    """The mesh at the first stage, and how it is refined.

    Lengths are in the unit of the picks. A value of `None` is chosen from the picks.

    Attributes:
        spacing: The width of a triangle.
        depth: How far the model reaches below the surface.
        shape: `"hung"` for rows that follow the surface and thicken with depth, or `"equilateral"`.
        rays_to_split: A stage that refines splits the triangles crossed by this many rays.
        surface: Points `(x, z)` of the topography, in place of that which the sensors trace. z is
            depth, positive down.
        keep: Whether to use a starting model's own meshes, rather than make new ones for the picks.
            By default a single layer keeps its mesh, unless that is only a few cells wide.
    """

    spacing: float | None = None
    depth: float | None = None
    shape: Literal["hung", "equilateral"] = "hung"
    rays_to_split: int = 3
    surface: tuple[tuple[float, float], ...] | None = None
    keep: bool | None = None

    def __post_init__(self) -> None:
        require_positive(self, "spacing", "depth", "rays_to_split")
        require_among(self, "shape", "hung", "equilateral")


@refusing_tracers
@dataclass(frozen=True)
class PriorSettings:
    """How much, and how smoothly, velocity may depart from the start.

    Lengths are in the unit of the picks. A deviation or range of `None` is chosen from the picks.

    Attributes:
        shape: The covariance function, or `"tikhonov"` for second-derivative smoothing. By default
            it is exponential for velocities, and Matérn for the smoother interfaces.
        deviation: The standard deviation of log velocity: 0.1 is about 10 %.
        range_x: The horizontal distance at which the correlation has almost vanished.
        range_z: The vertical distance at which the correlation has almost vanished.
        nugget: The fraction of the variance that is uncorrelated between nodes.
    """

    shape: Literal["exponential", "matern", "gaussian", "spherical", "tikhonov"] | None = None
    deviation: float | None = None
    range_x: float | None = None
    range_z: float | None = None
    nugget: float = 1e-4

    def __post_init__(self) -> None:
        require_among(
            self, "shape", None, "exponential", "matern", "gaussian", "spherical", "tikhonov"
        )
        require_positive(self, "deviation", "range_x", "range_z", "nugget")


@refusing_tracers
@dataclass(frozen=True)
class Stage:
    """A series of iterations with one mesh and one prior.

    Attributes:
        iterations: The largest number of steps. The stage ends sooner once a step gains little.
        refine: Whether to begin by splitting the triangles that rays cross.
        deviation: The standard deviation of log velocity in this stage, in place of the prior's.
        range_x: The horizontal correlation range in this stage, in place of the prior's.
        range_z: The vertical correlation range in this stage, in place of the prior's.
        broad: Whether ranges that are not set are as long as the survey, to fit broad trends first.
        recentre: Whether the model so far becomes the prior mean, in place of the start.
        weight: A factor on the prior's precision, or on the penalty. Above 1 the model is smoother.
        target: A chi2 at which the stage ends.
    """

    iterations: int = 10
    refine: bool = False
    deviation: float | None = None
    range_x: float | None = None
    range_z: float | None = None
    broad: bool = False
    recentre: bool = True
    weight: float = 1.0
    target: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "deviation", "range_x", "range_z", "weight", "target")
        if self.iterations < 0:
            raise InputError(f"`iterations` cannot be negative, as {self.iterations} is.")


@refusing_tracers
@dataclass(frozen=True)
class LayerSettings:
    """The prior of one layer, and its start if there is no starting model.

    Lengths are in the unit of the picks, and velocities in that unit per second.

    Attributes:
        velocity: The starting velocity: one value, or those at the top and at the base.
        base: The starting depth of the base, positive down: one value, or points `(x, z)`.
        vp_vs: P velocity over S velocity. `inf` marks water, whose surface is at z = 0.
        fixed: Whether the velocities keep their starting values.
        fixed_base: Whether the depths of the base keep their starting values.
        deviation: The standard deviation of log velocity, in place of the prior's and the stage's.
        range_x: The horizontal correlation range, in place of the prior's and the stage's.
        range_z: The vertical correlation range, in place of the prior's and the stage's.
        base_deviation: The standard deviation of the depth of the base.
        base_range: The horizontal correlation range of the depth of the base.
    """

    velocity: float | tuple[float, float] | None = None
    base: float | tuple[tuple[float, float], ...] | None = None
    vp_vs: float | None = None
    fixed: bool | None = None
    fixed_base: bool | None = None
    deviation: float | None = None
    range_x: float | None = None
    range_z: float | None = None
    base_deviation: float | None = None
    base_range: float | None = None

    def __post_init__(self) -> None:
        require_positive(
            self, "velocity", "deviation", "range_x", "range_z", "base_deviation", "base_range"
        )
        if self.vp_vs is not None and not self.vp_vs > 1:
            raise InputError(f"`vp_vs` must be above 1, not {self.vp_vs}.")


@refusing_tracers
@dataclass(frozen=True)
class CommonSettings:
    """The settings that all methods share. The public `Settings` adds each method's own."""

    mesh: MeshSettings = MeshSettings()
    prior: PriorSettings = PriorSettings()
    stages: tuple[Stage, ...] | None = None
    layers: tuple[LayerSettings, ...] = ()
    start_velocity: float | tuple[float, float] | None = None
    min_velocity: float | None = None
    max_velocity: float | None = None
    noise: float | None = None
    norm: Literal["l2", "robust"] | None = None
    statics: bool | None = None
    two_point: bool | None = None
    phases: Mapping[str, str] = field(default_factory=dict)
    layer_count: Literal["auto"] | int | None = field(default=None, kw_only=True)
    forward: Solver | None = field(default=None, kw_only=True)
    geometry: GeometryName | None = field(default=None, kw_only=True)
    water_velocity: float | None = field(default=None, kw_only=True)
    delay: float | None = field(default=None, kw_only=True)
    anisotropy: bool | None = field(default=None, kw_only=True)
    screen: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_solver(self.forward)
        require_positive(self, "start_velocity", "min_velocity", "max_velocity", "noise")
        require_among(self, "norm", None, "l2", "robust")
        require_among(self, "geometry", None, *get_args(GeometryName))
        require_positive(self, "water_velocity")
        if self.water_velocity and self.geometry not in (None, "water", "crooked"):
            raise InputError(
                f'`water_velocity` declares water, but `geometry` is "{self.geometry}". Leave out '
                "one of the two."
            )
        if not math.isfinite(self.delay or 0):
            raise InputError(f"`delay` must be a number of seconds, not {self.delay}.")
        if (self.min_velocity or 0) >= (self.max_velocity or math.inf):
            raise InputError("`min_velocity` must be below `max_velocity`.")
        if self.stages is not None and not self.stages:
            raise InputError("`stages` is empty. Give at least one, or leave it out.")
        if self.layer_count not in (None, "auto", *range(1, MOST_LAYERS + 1)):
            raise InputError(
                f"`layer_count` (--layers) must be auto, or a whole number from 1 to "
                f"{MOST_LAYERS}, not {self.layer_count!r}."
            )

    def layer(self, index: int) -> LayerSettings:
        """Return the settings of one layer.

        Args:
            index: The index of the layer, counted from 0 at the top.

        Returns:
            That entry of `layers`, or the default settings if there is none.
        """
        return self.layers[index] if index < len(self.layers) else LayerSettings()


def check_solver(forward: str | None) -> None:
    """Raise unless `forward` names a solver, or is None."""
    if forward not in (None, *get_args(Solver)):
        raise InputError(f'`forward` must be "shooting", "bending" or "hybrid", not {forward!r}.')


def robust_threshold(settings: CommonSettings) -> float:
    """Return the residual, in true errors, beyond which a pick loses weight."""
    return 3.0 if settings.norm == "robust" else math.inf
