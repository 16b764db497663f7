"""Figures of a result.

Each function that draws returns a new matplotlib `Figure`, which pyplot does not manage.
"""

from jaxtomo.drawing.fit import fit_figure
from jaxtomo.drawing.frame import save_figure
from jaxtomo.layered.figures.kernel import kernel_figure
from jaxtomo.layered.figures.rays import rays_figure
from jaxtomo.layered.figures.section import section_figure
from jaxtomo.layered.view import View

__all__ = ["View", "fit_figure", "kernel_figure", "rays_figure", "save_figure", "section_figure"]
