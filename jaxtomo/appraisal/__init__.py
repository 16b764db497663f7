"""How far a result can be trusted, for any method."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.appraisal.folder import save
    from jaxtomo.appraisal.lcurve import LCurve, l_curve
    from jaxtomo.appraisal.members import Ensemble, ensemble
    from jaxtomo.appraisal.recovery import Recovery, checkerboard, point_spread
    from jaxtomo.appraisal.uncertainty import Posterior, posterior

__all__ = [
    "Ensemble",
    "LCurve",
    "Posterior",
    "Recovery",
    "checkerboard",
    "ensemble",
    "l_curve",
    "point_spread",
    "posterior",
    "save",
]

__getattr__ = loader(
    __name__,
    {
        "lcurve": ["LCurve", "l_curve"],
        "members": ["Ensemble", "ensemble"],
        "recovery": ["Recovery", "checkerboard", "point_spread"],
        "uncertainty": ["Posterior", "posterior"],
        "folder": ["save"],
    },
)
