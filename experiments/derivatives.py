"""A researcher's checks of the derivatives: `python experiments/derivatives.py [NAME ...]`.

The names are `marine`, `grid`, `stacks`, `inversion`, and those of field lines with a number of
layers, as in `L8.2`. The marine model is the one that `surveys.py marine` has saved.
"""

import sys
from pathlib import Path

import jax
import lineax as lx
import numpy as np
from common import OUT, data, rms

import jaxtomo as jt
from jaxtomo.grid.demo import grid

sys.path.append(str(Path(__file__).parents[1]))
from tests.layered.stacks import Stack

LINES = "koenigsee", "L1", "L8", "rst", "field_example_02", "GESP19LP1"
MOST = 700
"""A larger survey is checked on so many of its picks, which are drawn at random."""


def inverted(name):
    if name == "grid":
        survey = grid()
        return survey.truth, survey.picks, None
    if name == "marine":
        model, picks = (
            jt.read_model(OUT / "marine/model.nc"),
            jt.read_picks(data("marine/picks.csv.gz")),
        )
    else:
        line, layers = name.split(".")
        picks = jt.read_picks(data(f"lines/split/{line}.train.csv"))
        model = jt.invert(picks, layers=int(layers)).model
    picks = picks[np.sort(np.random.default_rng(0).permutation(len(picks))[:MOST])]
    return model, picks, ~np.asarray(jt.find_paths(model, picks).is_ray)


def scaled(operator, factors):
    return lx.FunctionLinearOperator(lambda v: factors * operator.mv(v), operator.in_structure())


def differences(name):
    model, picks, bent = inverted(name)
    values, operator = model.host_parameters, jt.frechet(model, picks)
    change = 1e-4 * values * np.random.default_rng(1).normal(size=len(values))
    up, down = (jt.traveltimes(model.with_parameters(values + h * change), picks) for h in (1, -1))
    analytic = np.asarray(operator.mv(change))
    off = np.abs((up - down) / 2 - analytic)[np.isfinite(up)] / rms(analytic)
    print(
        f"{name}, {len(off)} picks: {np.mean(off <= 0.01):.1%} agree to 1 %, and "
        f"{np.mean(off <= 0.1):.1%} to 10 %\n{jt.check_gradients(model, picks)}",
        flush=True,
    )
    if "--wrong" in sys.argv:
        tenth = np.arange(len(picks)) % 10 == 0
        wrong = {"a tenth zeroed": 1.0 - tenth, "a tenth scaled": 1 + 0.2 * tenth}
        for what, factors in (wrong | ({} if bent is None else {"bent": 1 + 0.2 * bent})).items():
            check = jt.check_gradients(model, picks, operator=scaled(operator, factors))
            print(f"  {what}: {'passes' if check.passed else 'fails'}", flush=True)


def stacks():
    worst, moved = [], []
    for seed in range(100, 112):
        stack = Stack.random(seed)
        model, picks = stack.model(), stack.picks(np.linspace(1, 40, 14))
        times = np.asarray(jt.traveltimes(model, picks))
        worst.append(np.abs(times - picks.time).max())
        deeper = stack._replace(thickness=stack.thickness * (1 + 1e-9)).model()
        moved.append(np.abs(jt.traveltimes(deeper, picks) / times - 1).max())
    print(f"Stacks: at most {1e3 * max(worst):.2f} ms from the closed forms")
    print(f"  Interfaces moved by 1e-9 move a time by at most {max(moved):.1e}", flush=True)


def inversion():
    """Differentiate all the velocities under a line by the times, and by the prior's weight."""
    mesh = jt.Mesh.lattice(np.linspace(0, 100, 21), [0, 2, 4, 7, 11, 16, 22, 30, 40, 50])
    truth = jt.LayeredModel.from_mesh(mesh, lambda x, z: (700 + 45 * z) * (1 + np.sin(x / 16) / 10))
    shots, geophones = np.meshgrid(np.linspace(2, 98, 8), np.linspace(1, 99, 40))
    picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)), error=5e-4)
    rng = np.random.default_rng(0)
    picks = picks.changed(time=np.abs(rng.normal(jt.traveltimes(truth, picks), picks.error)))
    start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 750 + 42 * z)
    fit = jt.invert(picks, start, jt.Settings(stages=(jt.Stage(12),), statics=False)).inversion

    def velocities(times, weight):
        return fit(times, weight=weight, iterations=30, converged=True).parameters

    for what, change in {
        "random times": (rng.normal(0, picks.error), 0.0),
        "one shot's times": (picks.error * (picks.sources[:, 0] == 2), 0.0),
        "the weight": (0 * picks.error, 1.0),
    }.items():
        slope = jax.jvp(velocities, (picks.time, 1.0), change)[1]
        for step in 0.1, 0.03:
            up, down = (
                velocities(picks.time + h * change[0], 1 + h * change[1]) for h in (step, -step)
            )
            off = rms((up - down) / (2 * step) - slope) / rms(slope)
            print(f"Through an inversion, by {what}: {off:.1%} from a step of {step}", flush=True)


names = [name for name in sys.argv[1:] if name != "--wrong"]
lines = [f"{line}.{layers}" for layers in (1, 2, 3) for line in LINES]
for name in names or [*lines, "marine", "grid", "stacks", "inversion"]:
    {"stacks": stacks, "inversion": inversion}.get(name, lambda name=name: differences(name))()
