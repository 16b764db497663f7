"""A repeat survey, inverted for the change from the model of an earlier one, its baseline.

The residual of the nearest baseline pick is added to each predicted time. So whatever the baseline
model fails to explain in both surveys cancels, and does not pass for a change.
"""

import numpy as np
from jaxtyping import Int
from scipy.spatial import KDTree

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Stage
from jaxtomo.core.status import Status
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.statics import with_statics
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import in_section
from jaxtomo.layered.model.topography import Relief
from jaxtomo.runtime.constant import Constant

Groups = list[Int[np.ndarray, " member"]]

STAGES = Stage(3, recentre=False), Stage(6, recentre=False)
_CHANGE, _LEAST_CHANGE = 0.03, 0.005
"""The first guess at the deviation of the change in log velocity, and the least that is chosen."""
_MOST_RAISED, _MOST_CHANGED = 0.2, 0.25
"""On one line, most sensors keep their height to this share of their spacing, and most times
change by less than this share."""
_OTHERWISE = (
    "If it is the same line, invert both surveys alone and compare them with `jaxtomo difference`."
)


def baseline_start(model: LayeredModel) -> LayeredModel:
    """Return the start for a change from `model`, in which no interface moves."""
    interfaces, reflectors = (
        [curve.changed(fixed=True) for curve in some]
        for some in (model.interfaces, model.reflectors)
    )
    before = Constant(np.concatenate([layer.velocity for layer in model.layers]))
    curves = {"interfaces": interfaces, "reflectors": reflectors}
    return with_statics(model.changed(**curves, ties=(), baseline=before))


def require_baseline_for(model: LayeredModel, shear: bool, anisotropy: bool) -> None:
    """Refuse S picks or anisotropy if the baseline's `model` was found without them."""
    for wanted, found, option in (
        (shear, model.node_vp_vs, "--s-picks"),
        (anisotropy, model.anisotropy, "--anisotropy"),
    ):
        if wanted and found is None:
            raise InputError(
                f"The baseline was inverted without {option}. Invert it again with that option, or "
                "leave the option out here."
            )


def matched(
    later: Picks, earlier: Picks, model: LayeredModel, spacing: float
) -> Int[np.ndarray, " pick"]:
    """Return the row of the earlier pick that each later one repeats, or -1.

    Its sensors are within half their `spacing`, and it has the same phase.

    Raises:
        InputError: If the two surveys are not of one line.
    """
    later, earlier = (in_section(picks, model.profile) for picks in (later, earlier))
    match, ends = np.full(len(later), -1), [np.c_[p.sources, p.receivers] for p in (later, earlier)]
    for code in np.unique(later.phase):
        known = np.flatnonzero((earlier.phase == code) & (earlier.status == Status.OK))
        if len(known):
            own = later.phase == code
            apart, nearest = KDTree(ends[1][known]).query(ends[0][own], p=np.inf)
            match[own] = np.where(apart < spacing / 2, known[nearest], -1)
    used = later.status == Status.OK
    if (pairs := used & (match >= 0)).sum() < 0.25 * used.sum():
        raise InputError(
            f"The baseline is of another line or layout: only {pairs.sum():,} of {used.sum():,} "
            f"picks have one of its own within {spacing / 2:.3g} of their sensors. {_OTHERWISE}"
        )
    raised = np.median(np.abs(ends[0][pairs] - ends[1][match[pairs]])[:, 1::2])
    if raised > _MOST_RAISED * spacing:
        raise InputError(
            f"The baseline is of another line: its sensors differ in height by {raised:.3g} in the "
            f"median. {_OTHERWISE}"
        )
    changed = np.median(np.abs(np.log(later.time[pairs] / earlier.time[match[pairs]])))
    if changed > _MOST_CHANGED:
        raise InputError(
            f"The baseline seems to be of another line: its times differ by a factor of "
            f"{np.exp(changed):.3g} in the median. {_OTHERWISE}"
        )
    return match


def change_fields(
    model: LayeredModel, groups: Groups, vp_vs_groups: Groups, range_x: float
) -> list[Field]:
    """Return the priors of the change in velocity and in any Vp/Vs. They ignore interfaces."""
    nodes = np.concatenate([layer.mesh.nodes for layer in model.layers])
    depth = nodes[:, 1] if model.outline else Relief(model.surface).depth(nodes)
    points, ranges = np.c_[nodes[:, 0], depth], (range_x, min(range_x, float(np.ptp(depth))) / 3)
    free = ~np.concatenate([layer.fixed for layer in model.layers])
    members = [("change", np.concatenate(groups), points[free])]
    if any(map(len, vp_vs_groups)):
        members.append(("change of Vp/Vs", np.concatenate(vp_vs_groups), points))
    chosen = (True,) * 3
    return [
        Field(*own, _CHANGE, ranges, "matern", 1e-4, chosen, least=_LEAST_CHANGE) for own in members
    ]
