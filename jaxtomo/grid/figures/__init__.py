"""The figures of a grid result."""

from matplotlib.figure import Figure

from jaxtomo.drawing.window import Window
from jaxtomo.grid.figures.maps import reflector_figure, slices_figure
from jaxtomo.grid.figures.picard import picard_figure
from jaxtomo.grid.figures.scene import Scene
from jaxtomo.grid.figures.sections import rays_figure, section_figure, window_on
from jaxtomo.grid.inversion.spectrum import picard
from jaxtomo.grid.model import GridModel
from jaxtomo.inverse.result import BaseResult


def window(result: BaseResult) -> Window:
    """Return the window of the sections, for the figures that all methods share."""
    scene = Scene.of(result)
    return window_on(scene, scene.cuts[0])


def true_figure(result: BaseResult, truth: GridModel) -> Figure:
    return section_figure(Scene.of(result), truth)


def figures(result: BaseResult) -> dict[str, Figure]:
    """Draw the figures of a result, by their file names."""
    scene = Scene.of(result)
    found = {"section": section_figure(scene)}
    if len(result.model.grid.y) > 1:
        found["slices"] = slices_figure(scene)
        if result.model.reflector is not None:
            found["reflector"] = reflector_figure(scene)
    found["rays"] = rays_figure(scene)
    if result.settings.grid.regularisation == "normalised" and result.inversion is not None:
        found["picard"] = picard_figure(picard(result), result.settings.grid)
    return found
