"""The figures of a layered result."""

from matplotlib.figure import Figure

from jaxtomo.plot.fit import fit_figure
from jaxtomo.plot.rays import rays_figure
from jaxtomo.plot.section import section_figure
from jaxtomo.plot.view import View
from jaxtomo.result import Result


def figures(result: Result) -> dict[str, Figure]:
    """By the name of the file for each; every method has a `section`."""
    view = View.of(result)
    return {
        "section": section_figure(view),
        "rays": rays_figure(result, view),
        "fit": fit_figure(result, view),
    }


window = View.of
