"""The figures of a crosswell result, and of the difference between two."""

from matplotlib.figure import Figure

from jaxtomo.plot.crosswell.picks import picks_figure
from jaxtomo.plot.crosswell.scene import Scene
from jaxtomo.plot.crosswell.sections import sections_figure
from jaxtomo.plot.crosswell.slices import slices_figure
from jaxtomo.result import Result

__all__ = ["Scene", "figures", "sections_figure", "slices_figure"]


def figures(result: Result) -> dict[str, Figure]:
    """By the name of the file for each; every method has a `section`."""
    scene = Scene.of(result)
    velocity = scene.velocity(result.model)
    found = {
        "section": sections_figure(scene, velocity),
        "rays": sections_figure(scene, velocity, result.rays),
        "picks": picks_figure(result, scene),
    }
    return found if result.model.planar else found | {"slices": slices_figure(scene, velocity)}
