"""The figures of a layered result."""

from matplotlib.figure import Figure

from jaxtomo.drawing.fit import fit_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.figures.rays import rays_figure
from jaxtomo.layered.figures.section import section_figure
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.view import View


def figures(result: BaseResult) -> dict[str, Figure]:
    """By the name of the file for each; every method has a `section`."""
    view = View.of(result)
    return {
        "section": section_figure(view),
        "rays": rays_figure(result, view),
        "fit": fit_figure(result, view),
    }


def true_figure(result: BaseResult, truth: LayeredModel) -> Figure:
    return section_figure(View.of(result), truth)


window = View.of
