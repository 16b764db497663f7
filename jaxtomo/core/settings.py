"""Everything that can be set for an inversion. `None` always means: choose it from the picks.

A config file has the same names: `Settings.prior.range_x` is `range_x` under `[prior]`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from jaxtomo.core.errors import InputError
from jaxtomo.core.validation import require_among, require_positive


@dataclass(frozen=True)
class MeshSettings:
    """The mesh at the first stage, and how it is refined.

    Attributes:
        spacing: The width of a triangle.
        depth: How far the model reaches below the surface.
        shape: `"hung"` from the surface in rows that thicken with depth, or `"equilateral"`.
        rays_to_split: A stage that refines splits the triangles crossed by this many rays.
        surface: Points `(x, z)` of the topography, in place of that which the sensors trace.
        keep: Whether a starting model's own meshes are used, or new ones made for the picks. By
            default a single layer keeps its mesh, unless that is only a few cells wide.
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


@dataclass(frozen=True)
class PriorSettings:
    """How much, and how smoothly, velocity may depart from the start.

    Attributes:
        shape: The covariance function, or `"tikhonov"` for second-derivative smoothing.
            By default exponential for velocities, and Matérn for the smoother interfaces.
        deviation: The standard deviation of log velocity: 0.1 is about 10 %.
        range_x, range_z: The distances at which correlation has all but gone.
        nugget: The share of the variance that each node has to itself.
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


@dataclass(frozen=True)
class Stage:
    """Iterations with one mesh and one prior.

    Attributes:
        iterations: At most this many; fewer once a step gains next to nothing.
        refine: Whether to split the triangles that rays cross first.
        deviation, range_x, range_z: For this stage, in place of those of the prior.
        broad: Whether ranges that are not set are as long as the survey, for a first look.
        recentre: Whether the model so far becomes the prior mean, in place of the start.
        weight: A factor on the prior's precision, or on the penalty: above 1 is smoother.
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


@dataclass(frozen=True)
class LayerSettings:
    """One layer, from the top down: its start, if there is no starting model, and its prior.

    Attributes:
        velocity: One value, or those at the top and at the base.
        base: The depth of its base: one value, or points `(x, z)`.
        vp_vs: P velocity over S velocity. `inf` marks water, whose surface is at z = 0.
        fixed, fixed_base: Whether its velocities, or the depths of its base, stay as they start.
        deviation, range_x, range_z: For this layer, in place of those of the prior and the stage.
        base_deviation, base_range: The standard deviation of the base's depth, and its range.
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
    norm: Literal["l2", "robust"] = "l2"
    statics: bool | None = None
    two_point: bool | None = None
    phases: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_positive(self, "start_velocity", "min_velocity", "max_velocity", "noise")
        require_among(self, "norm", "l2", "robust")
        if (self.min_velocity or 0) >= (self.max_velocity or math.inf):
            raise InputError("`min_velocity` must be below `max_velocity`.")
        if self.stages is not None and not self.stages:
            raise InputError("`stages` is empty. Give at least one, or leave it out.")

    def layer(self, index: int) -> LayerSettings:
        """The settings of a layer, counted from 0; the defaults for one that has none."""
        return self.layers[index] if index < len(self.layers) else LayerSettings()


def robust_threshold(settings: CommonSettings) -> float:
    """Return the residual, in true errors, beyond which a pick loses weight."""
    return 3.0 if settings.norm == "robust" else math.inf
