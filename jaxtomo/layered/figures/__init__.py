"""The figures of a layered result."""

from matplotlib.figure import Figure

from jaxtomo.drawing.fit import fit_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.figures.boreholes import boreholes_figure
from jaxtomo.layered.figures.interfaces import interfaces_figure
from jaxtomo.layered.figures.log import log_figure
from jaxtomo.layered.figures.rays import rays_figure
from jaxtomo.layered.figures.section import rival_figure, section_figure
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.view import View


def figures(result: BaseResult) -> dict[str, Figure]:
    """Draw the figures of a result, and return them by the names of their files."""
    view, grid = View.of(result), dict(result._appraised)
    found = {"log": log_figure(result, view)} if result.settings.geometry == "downhole" else {}
    found["section"] = section_figure(view)
    if "sampled" in grid and not all(curve.fixed.all() for curve in result.model.interfaces):
        found["interfaces"] = interfaces_figure(view, grid)
    if view.boreholes is not None:
        found["boreholes"] = boreholes_figure(view, view.boreholes)
    if result.structures and (other := result.structures[1].result):
        found["runner_up"] = rival_figure(view, other)
    return found | {"rays": rays_figure(result, view), "fit": fit_figure(result, view)}


def true_figure(result: BaseResult, truth: LayeredModel) -> Figure:
    """Draw a demo's true model in the window and the colours of its result."""
    return section_figure(View.of(result), truth)


window = View.of
