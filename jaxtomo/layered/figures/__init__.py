"""The figures of a layered result."""

from matplotlib.figure import Figure

from jaxtomo.drawing.fit import fit_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.figures.rays import rays_figure
from jaxtomo.layered.figures.section import section_figure
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.view import View


def figures(result: BaseResult) -> dict[str, Figure]:
    """Draw the section, the rays and the fit, and return them by the names of their files."""
    view = View.of(result)
    return {
        "section": section_figure(view),
        "rays": rays_figure(result, view),
        "fit": fit_figure(result, view),
    }


def true_figure(result: BaseResult, truth: LayeredModel) -> Figure:
    """Draw a demo's true model in the window and the colours of its result."""
    return section_figure(View.of(result), truth)


window = View.of
