"""Figures of a result. Each is a matplotlib `Figure` of its own, which pyplot does not hold."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.plot.fit import fit_figure
    from jaxtomo.plot.frame import save_figure
    from jaxtomo.plot.kernel import kernel_figure
    from jaxtomo.plot.rays import rays_figure
    from jaxtomo.plot.section import section_figure
    from jaxtomo.plot.view import View

__all__ = ["View", "fit_figure", "kernel_figure", "rays_figure", "save_figure", "section_figure"]

__getattr__ = loader(
    __name__,
    {
        "fit": ["fit_figure"],
        "frame": ["save_figure"],
        "kernel": ["kernel_figure"],
        "rays": ["rays_figure"],
        "section": ["section_figure"],
        "view": ["View"],
    },
)
