"""Choices that the methods make alike, where the settings leave them open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings, Stage
from jaxtomo.inverse.evidence import SAMPLE

RAYS_KEPT = 3000


def covariance_stages(refine: bool = False) -> tuple[Stage, ...]:
    """A first look at long wavelengths, and then twice with a prior that the picks choose."""
    return Stage(3, broad=True), Stage(4, recentre=False), Stage(12, refine, recentre=False)


def with_bounds(
    settings: CommonSettings, velocity: Float[np.ndarray, "..."], above: float = 2.5
) -> CommonSettings:
    """`settings` with bounds well outside the starting `velocity`."""
    lower = settings.min_velocity or 0.2 * min(velocity.min(), settings.max_velocity or np.inf)
    upper = settings.max_velocity or above * max(velocity.max(), lower)
    return replace(settings, min_velocity=float(lower), max_velocity=float(upper))


def with_statics_decided(
    settings: CommonSettings, picks: Picks, *, reflectors: bool
) -> CommonSettings:
    """A delay must have several of the sampled picks, and would pass for a reflector's depth."""
    if settings.statics is not None:
        return settings
    sensors = max(len(distinct(end)[0]) for end in (picks.sources, picks.receivers))
    return replace(settings, statics=not reflectors and 3 * sensors <= min(len(picks), SAMPLE))


def least_noise(picks: Picks, *, crosshole: bool) -> float:
    """How far below the errors the fit may go.

    Errors of neighbouring picks are often alike, which the likelihood takes for structure. So it is
    not trusted far against errors that the user has stated, and less still between boreholes, where
    a slight trend with the angle passes for a strong change from side to side.
    """
    if crosshole:
        return 0.5 if picks.errors_assumed else 1.0
    return 0.1 if picks.errors_assumed else 0.5


def rays_to_keep(rows: Sequence[int] | Int[np.ndarray, " row"]) -> Int[np.ndarray, " ray"]:
    """A random few of `rows`, in order, whose rays a result holds for drawing."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:RAYS_KEPT])
