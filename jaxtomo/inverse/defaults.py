"""Choices that the methods make alike, where the settings leave them open."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.inverse.evidence import SAMPLE

RAYS_KEPT = 3000
_Settings = TypeVar("_Settings", bound=CommonSettings)


def covariance_stages(refine: bool = False) -> tuple[Stage, ...]:
    """Return the default stages: one for long wavelengths, then two with a chosen prior."""
    return Stage(3, broad=True), Stage(4, recentre=False), Stage(12, refine, recentre=False)


def with_bounds(
    settings: _Settings, velocity: Float[np.ndarray, "..."], above: float = 2.5
) -> _Settings:
    """Return `settings` with velocity bounds that lie well outside the starting `velocity`."""
    lower = settings.min_velocity or 0.2 * min(velocity.min(), settings.max_velocity or np.inf)
    upper = settings.max_velocity or above * max(velocity.max(), lower)
    return replace(settings, min_velocity=float(lower), max_velocity=float(upper))


def with_statics_decided(settings: _Settings, picks: Picks, *, reflectors: bool) -> _Settings:
    """Decide whether to solve for statics, unless the settings say.

    Each delay needs several picks among those that choose the prior. With reflectors there are no
    statics, since a delay would pass for a reflector's depth.
    """
    if settings.statics is not None:
        return settings
    sensors = max(len(distinct(end)[0]) for end in (picks.sources, picks.receivers))
    return replace(settings, statics=not reflectors and 3 * sensors <= min(len(picks), SAMPLE))


def least_noise(picks: Picks, *, crosshole: bool) -> float:
    """Return the lowest noise level that the picks may choose, as a factor on their errors.

    Errors of neighbouring picks are often alike, which the likelihood takes for structure. So it
    may not go far below errors that the user has stated. Between boreholes the floor is higher
    still, because a slight trend with the angle passes for a strong change from side to side.
    """
    if crosshole:
        return 0.5 if picks.errors_assumed else 1.0
    return 0.1 if picks.errors_assumed else 0.5


def rays_to_keep(rows: Sequence[int] | Int[np.ndarray, " row"]) -> Int[np.ndarray, " ray"]:
    """Draw the rows whose rays a result holds for its figures, and sort them."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:RAYS_KEPT])
