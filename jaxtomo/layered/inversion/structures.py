"""The structures that first arrivals along a line are tried with."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.intercepts import LevelLayers, fit_layers
from jaxtomo.core.phase import FIRST_S, is_first_s, parse_phase
from jaxtomo.core.picks import distinct
from jaxtomo.core.settings import MOST_LAYERS, CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Outcome
from jaxtomo.inverse.structures import Candidate
from jaxtomo.layered.inversion.gradual import GradualParametrisation
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.setup import Line
from jaxtomo.layered.inversion.sharp import SharpParametrisation, least_jump, sharp_start
from jaxtomo.layered.inversion.start import is_buried
from jaxtomo.layered.joint.drilled import drilled_layers
from jaxtomo.layered.model.profile import in_section

_FEWEST_DISTANCES = 8
"""Three level layers have six unknowns, so fewer distances than this cannot test them."""
_HEADROOM = 2.2
"""By default no velocity exceeds that of the fastest level layer by more than this factor. A fast
body saves little time, so without a bound the slightest early picks would draw one. Over rock
with a gradient the level layer has only a mean velocity, and a factor of 1.6 is too tight."""
_FASTEST_START = 0.8
"""No starting velocity is above this share of the upper bound."""
_GRADUAL = 3.5
"""The log evidence by which a gradual transition must beat two layers. First arrivals barely sense
a thin transition, so over a sharp interface it commonly leads by up to this much."""
_SMOOTH, _FURTHER_LAYER = 1.5, 2.0
"""By so many times the error of a log evidence, two layers must beat one, and three beat two."""
_LEAST_JUMP = 1.3
"""Velocity must rise by this factor across a boundary for it to count as an interface."""
_NAMES = {2: "two layers", 3: "three layers", 4: "four layers"}


def candidates(line: Line, settings: CommonSettings) -> list[Candidate]:
    """List the structures that `settings.layer_count` asks for, if the picks can show layers."""
    used, automatic = line.used, settings.layer_count == "auto"
    if obstacle := _obstacle(line):
        if automatic:
            return []
        raise InputError(
            f"Layers cannot be found, because {obstacle}. Leave out `layer_count` (--layers), or "
            "give a starting model."
        )
    p = used[~is_first_s(used)]
    fitted = cache(partial(fit_layers, p.distance, p.time))
    drilled = drilled_layers(line.boreholes, fitted, p, None if automatic else settings.layer_count)
    if settings.max_velocity is None:
        starts = fitted(2), fitted(3), *(one.level for one in drilled.values())
        fastest = _HEADROOM * max(one.velocity.max() for one in starts)
        bound = float(min(fastest, line.settings.max_velocity or np.inf))
        line = replace(line, settings=replace(line.settings, max_velocity=bound))
    # A start that is close to the bound could hardly leave it, so the starts level off below it.
    most, velocity = _FASTEST_START * (line.settings.max_velocity or 0), line.model.host_parameters
    smooth = line.model.with_parameters(velocity / (1 + (velocity / most) ** 8) ** (1 / 8))
    line = replace(line, model=smooth)
    # These meshes are fine enough from the start, but interfaces need more steps to take shape.
    stages = tuple(
        replace(stage, refine=False, iterations=stage.iterations * (1 + stage.broad))
        for stage in line.settings.stages or ()
    )
    unrefined, x = replace(line.settings, stages=stages), _columns(line)

    def level(count: int) -> LevelLayers:
        own = drilled[count].level if count in drilled else fitted(count)
        return own._replace(velocity=np.minimum(own.velocity, most))

    def sharp(count: int) -> Setup:
        bases = drilled[count].bases if count in drilled else {}
        start = sharp_start(smooth, level(count), x, used.distance.max(), bases)
        return line.set_up(SharpParametrisation(start, used, unrefined, level(count)))

    def gradual() -> Setup:
        return line.set_up(GradualParametrisation.fitted(smooth, level(2), x, used, unrefined))

    met = set() if line.boreholes is None else set(line.boreholes.interface.tolist())

    def layers(count: int) -> Candidate:
        handicap = partial(_layers_handicap, count in drilled and drilled[count].logged, met)
        return Candidate(_NAMES[count], partial(sharp, count), line.settings, handicap)

    if not automatic:
        return [layers(int(settings.layer_count or 2))]
    fewest = 1 + max(met, default=0)
    sharp_ones = [layers(count) for count in sorted({2, 3, *drilled}) if count >= fewest]
    if fewest > 1:
        return sharp_ones or [layers(MOST_LAYERS)]  # The second is refused, with the cause.
    return [
        Candidate(
            "one smooth layer", line.set_up, line.settings, lambda _, error, __: -_SMOOTH * error
        ),
        Candidate("a gradual transition", gradual, line.settings, lambda *_: _GRADUAL),
        *sharp_ones,
    ]


def _layers_handicap(
    logged: bool, met: Collection[int], outcome: Outcome, error: float, leads: dict[str, float]
) -> float:
    """Charge for a doubtful third layer, and rule out an interface that the data do not show."""
    model = outcome.model
    if least_jump(model, logged, met) < _LEAST_JUMP or not _senses_last_layer(outcome):
        return np.inf
    # Once three layers clearly beat two, they meet the other structures on the same terms as two.
    charge = _FURTHER_LAYER * error * (len(model.layers) > 2 and not logged)
    return float(np.clip(2 * charge - leads.get(_NAMES[2], 0), 0, charge))


def _senses_last_layer(outcome: Outcome) -> bool:
    """Say whether any pick or borehole depends on the deepest layer, or on the depth of its top."""
    own, here = cast(LayeredParametrisation, outcome.parametrisation), outcome.linearisation()
    rows = own.problem.residuals(here)[0]
    index = np.r_[own.groups[len(own.start.layers) - 1], own.groups[-1]]
    return bool(here.jacobian.sparse(rows, np.ones(len(rows)))[:, index].count_nonzero())


def unreversed(result: BaseResult) -> Iterator[str]:
    """Warn if all the picks of a surface line come from one shot."""
    picks = in_section(result.picks, result.model.profile)[result.status == Status.OK]
    ends = (len(distinct(end)[0]) for end in (picks.sources, picks.receivers))
    if min(ends) == 1 and not is_buried(picks, result.model.surface):
        yield (
            f"All {len(picks):,} picks share one shot or one receiver, so the dip is unknown: a "
            "refractor that rises away from it looks the same as a faster, level one. Add a shot "
            "at the other end of the line."
        )


def _obstacle(line: Line) -> str:
    """Say why the picks cannot show layers, or return an empty string if they can."""
    used = line.used
    firsts = parse_phase("first"), parse_phase(FIRST_S)
    if any(parse_phase(code) not in firsts for code in np.unique(used.phase)):
        return "some picks are not first arrivals"
    if is_buried(used, line.model.surface):
        return "most picks have a sensor far below the surface"
    if len(np.unique(np.round(used.distance / used.distance.max(), 2))) < _FEWEST_DISTANCES:
        return f"the picks have fewer than {_FEWEST_DISTANCES} different distances"
    return ""


def _columns(line: Line) -> Float[np.ndarray, " column"]:
    """Return the columns of the smooth start, as they will be after any refinement."""
    x = np.unique(line.model.layers[0].mesh.nodes[:, 0])
    if any(stage.refine for stage in line.settings.stages or ()):
        x = np.union1d(x, (x[1:] + x[:-1]) / 2)
    return x
