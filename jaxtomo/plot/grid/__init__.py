"""The figures of a grid result."""

from matplotlib.figure import Figure

from jaxtomo.plot.grid.maps import reflector_figure, slices_figure
from jaxtomo.plot.grid.picard import picard_figure
from jaxtomo.plot.grid.scene import Scene
from jaxtomo.plot.grid.sections import rays_figure, section_figure, window_on
from jaxtomo.plot.window import Window
from jaxtomo.result import Result


def window(result: Result) -> Window:
    """That of the sections, for the figures that all methods share."""
    scene = Scene.of(result)
    return window_on(scene, scene.cuts[0])


def figures(result: Result) -> dict[str, Figure]:
    """By the name of the file for each."""
    scene = Scene.of(result)
    found = {"section": section_figure(scene)}
    if len(result.model.grid.y) > 1:
        found["slices"] = slices_figure(scene)
        if result.model.reflector is not None:
            found["reflector"] = reflector_figure(scene)
    found["rays"] = rays_figure(scene)
    if result.settings.grid.regularisation == "normalised" and result.inversion is not None:
        from jaxtomo.grid.spectrum import picard

        found["picard"] = picard_figure(picard(result), result.settings.grid)
    return found
