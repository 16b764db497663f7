"""The change of velocity between two models."""

from pathlib import Path

from jaxtomo.api.models import read_model
from jaxtomo.api.picks import read_picks
from jaxtomo.core.errors import InputError
from jaxtomo.drawing.frame import save_figure
from jaxtomo.io.models.variables import write_table
from jaxtomo.methods import figures_of
from jaxtomo.protocol.figures import Difference


def write_difference(before: Path, after: Path, picks: Path, folder: Path) -> Difference:
    """Compare two model files where `picks` sample them, and write the grid and the figures."""
    first, second = read_model(before), read_model(after)
    compare = getattr(figures_of(first.method), "difference", None)
    if compare is None or first.method != second.method:
        raise InputError(
            f"{before} is a {first.method} model and {after} a {second.method} model, which "
            "`difference` cannot compare. Subtract the velocity.nc files instead."
        )
    if not picks.exists():
        raise InputError(f"{picks} does not exist, so the sensors are unknown. Give --picks.")
    difference: Difference = compare(first, second, read_picks(picks, time_unit="s"))
    attributes = {"title": "jaxtomo velocity difference", "Conventions": "CF-1.7"}
    write_table(folder / "difference.nc", difference.grid, attributes, {"z": {"positive": "down"}})
    for name, figure in difference.figures.items():
        save_figure(folder / f"{name}.png", figure)
    return difference
