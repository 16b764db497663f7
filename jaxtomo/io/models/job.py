"""Finding the model, the Vp/Vs and the floating reflectors that belong to a RAYINVR job."""

import math
from pathlib import Path

from jaxtomo.io.files import read_text
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import Nodes, Vin, is_vin, parse_fin, parse_vin

_HEADINGS = 10
"""The model starts within this many lines of the namelists. RAYINVR skips three."""


def model_line(rin: Rin) -> int | None:
    """Return the index of the line at which the model starts, if RAYINVR reads it from `rin`."""
    lines = range(rin.last_line, rin.last_line + _HEADINGS)
    found = next((line for line in lines if is_vin(rin.lines[line : line + 2])), None)
    return None if rin.number("imodf") == 1 else found


def model_path(path: str, rin: Rin | None) -> Path:
    """Return the file that holds the model of the job to which `path` belongs."""
    if rin is None:
        return Path(path).with_name("v.in")
    return rin.path.parent / rin.string("vfile", "v.in") if model_line(rin) is None else rin.path


def model_beside(path: str, rin: Rin | None) -> Vin | None:
    """Read the model that RAYINVR would use in the folder of `path`, if it is there."""
    if rin and (line := model_line(rin)) is not None:
        return parse_vin(str(rin.path), rin.lines, line)
    file = model_path(path, rin)
    return parse_vin(str(file), read_text(file).split("\n")) if file.is_file() else None


def given_poisson(rin: Rin, layers: int) -> dict[int, float]:
    """Return the Poisson's ratios that pois gives, by layer from 0. A lone value serves all."""
    given = rin["pois"]
    return dict.fromkeys(range(layers), given[0]) if 0 in given and 1 not in given else given


def layer_ratios(rin: Rin, layers: int) -> list[float]:
    """Return each layer's Vp/Vs, as RAYINVR has it."""
    given = given_poisson(rin, layers)
    return [vp_vs(rin, "pois", given.get(index, 0.25)) for index in range(layers)]


def vp_vs(rin: Rin, name: str, poisson: float) -> float:
    """Convert a Poisson's ratio from the setting `name`. The result is infinite in a fluid."""
    if not -1 < poisson <= 0.5:
        raise rin.error(name, "Poisson's ratio must be above -1 and at most 0.5. Correct it.")
    return math.sqrt((2 - 2 * poisson) / (1 - 2 * poisson)) if poisson < 0.5 else math.inf


def reflectors_beside(path: str) -> list[Nodes]:
    """Read the f.in in the folder of `path`, if there is one."""
    file = Path(path).with_name("f.in")
    return parse_fin(str(file), read_text(file).split("\n")) if file.is_file() else []
