"""The figures of a crosswell result, and of the difference between two."""

from functools import partial

from matplotlib.figure import Figure

from jaxtomo.crosswell.figures.change import difference
from jaxtomo.crosswell.figures.picks import picks_figure
from jaxtomo.crosswell.figures.scene import Scene
from jaxtomo.crosswell.figures.sections import sections_figure
from jaxtomo.crosswell.figures.slices import slices_figure
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.drawing.sampled import sampled_weight
from jaxtomo.inverse.result import BaseResult

__all__ = ["difference", "figures", "true_figure", "window"]


def window(result: BaseResult) -> None:
    """Leave the window of the shared figures at its default."""
    return None


def true_figure(result: BaseResult, truth: CrosswellModel) -> Figure:
    """Draw a demo's true model in the panels and the colours of its result."""
    scene = Scene.of(result)
    return sections_figure(scene, scene.velocity(truth))


def figures(result: BaseResult) -> dict[str, Figure]:
    """Draw the figures of a result, by the names of their files."""
    scene = Scene.of(result)
    velocity = scene.velocity(result.model)
    if "sampled" in (grid := result._appraised):
        velocity = velocity._replace(sampled=partial(sampled_weight, grid))
    found = {
        "section": sections_figure(scene, velocity),
        "rays": sections_figure(scene, velocity, result.rays),
        "picks": picks_figure(result, scene),
    }
    return found if result.model.planar else found | {"slices": slices_figure(scene, velocity)}
