"""The synthetic tests of Washbourne et al. (2002), on picks from waves (extra `bench`).

Run with the names of some of: apertures, exclusion, continuation, fault, default. All by default.
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
from common import OUT, data, rms
from common.waves import APART, DEPTHS, FAULT_DEPTHS, LAYERS, THICKNESS, TOP, picked_times, velocity
from scipy.signal import butter, sosfiltfilt

import jaxtomo as jt
from jaxtomo.crosswell import Box, CrosswellModel, CrosswellSettings
from jaxtomo.crosswell.figures import figures
from jaxtomo.crosswell.inversion.setup import CONTINUATION
from jaxtomo.plot import save_figure

ERROR = 1e-4
FAST_BEDS = 1937.0
PAPER = {20: 352.3, 15: 354.4, 10: 369.0, 5: 471.5, 0: 533.1}
X = np.linspace(0, APART, 41)
Z = TOP + THICKNESS * (np.arange(LAYERS) + 0.5)
BETWEEN = (DEPTHS[0] < Z) & (DEPTHS[-1] > Z)


def survey(name, steepest=40):
    source, receiver = (end.ravel() for end in np.meshgrid(DEPTHS, DEPTHS, indexing="ij"))
    ends = np.c_[0 * source, source], np.c_[0 * source + APART, receiver]
    picks = jt.Picks(*ends, picked_times(name).ravel(), ERROR)
    return picks[np.degrees(np.arctan(np.abs(source - receiver) / APART)) <= steepest]


def layers(slowness):
    box = Box((APART / 2, 0.0), (0.55 * APART, 0.275 * APART))
    return CrosswellModel(box, TOP + THICKNESS * np.arange(LAYERS + 1), slowness, planar=True)


def errors(model, name):
    """Less the truth, without vertical wavelengths under 1.5 m, as in the paper."""
    error = model.velocity_at(X, 0, Z[:, None]) - velocity(name, X, Z[:, None])
    return sosfiltfilt(butter(4, 1 / 1.5, fs=1 / THICKNESS, output="sos"), error, axis=0)[BETWEEN]


@cache
def run(name, own, noise=None, stages=None, steepest=40):
    picks = survey(name, steepest)
    start = layers(np.full(LAYERS, np.median(picks.time / picks.distance)))
    own = replace(own, logs=str(data("models/sonic_log.csv")))
    return jt.invert(picks, start, jt.Settings(crosswell=own, noise=noise, stages=stages))


@cache
def held(angle, exclude="none"):
    """The penalties and the noise that the picks from 20° to 40° chose, for all runs alike."""
    chosen = run("flat", CrosswellSettings(min_angle=20, exclude="none")).priors[-1]
    return CrosswellSettings(min_angle=angle, exclude=exclude, **chosen.deviation), chosen.noise


def show(label, result, name="flat"):
    error = errors(result.model, name)
    parts = error, error[:, [0, -1]], error[:, [10, 30]], error[:, 20]
    print(
        f"{label:34} {result.picks_modelled:6} picks, rms {1e3 * result.rms:.3f} ms; m/s in 2-D, "
        f"at the wells, a quarter and half across: {', '.join(f'{rms(p):.0f}' for p in parts)}; "
        f"above the thin fast beds: {rms(error[Z[BETWEEN] < FAST_BEDS]):.0f}",
        flush=True,
    )
    return rms(error)


def apertures():
    picks = survey("flat")
    late = picks.time - np.asarray(jt.traveltimes(layers(1 / velocity("flat", 0, Z)), picks))
    angle = np.degrees(np.arctan(np.abs(picks.sources - picks.receivers)[:, 1] / APART))
    for low in (0, 5, 10, 20, 30):
        some = 1e3 * late[(angle >= low) & (angle < low + (5 if low < 10 else 10))]
        print(
            f"Picked less true ray time from {low}°: mean {some.mean():.2f}, rms {rms(some):.2f} ms"
        )
    uniform = layers(np.full(LAYERS, np.median(picks.time / picks.distance)))
    print(f"Uniform start: {rms(errors(uniform, 'flat')):.0f} m/s")
    print(f"Held: {held(20)}")
    for low, theirs in PAPER.items():
        show(f"{low}-40° (paper: {theirs} m/s)", run("flat", *held(low)))


def exclusion():
    static = show("static, 20-40°", run("flat", *held(20)))
    for rule in ("grazing", "overtaken"):
        error = show(f"{rule}, 20-40°", run("flat", *held(20, rule)))
        print(f"  {100 * (1 - error / static):.0f} % better than static")


def continuation():
    show("continuation, 20-40°", run("flat", *held(20)))
    fixed = run("flat", *held(20), (jt.Stage(sum(stage.iterations for stage in CONTINUATION)),))
    show(f"its last weight alone, {fixed.iterations} steps", fixed)


def fault():
    result = run("fault", CrosswellSettings(min_angle=20, exclude="none"))
    show("fault, 20-40°", result, "fault")
    z = Z[(Z - FAULT_DEPTHS[0]) * (Z - FAULT_DEPTHS[1]) < 0, None]
    left, right = (1 / velocity("fault", x, z) for x in (0, APART))
    share = np.sum((1 / result.model.velocity_at(X, 0, z) - left) * (right - left), axis=0)
    share /= np.sum((right - left) ** 2)
    print(f"  share of the throw every 22.5 m, with the fault at 60 m: {share[::5].round(2)}")
    save_figure(OUT / "crosswell_fault.png", figures(result)["section"])


def default():
    result = run("flat", CrosswellSettings(), steepest=90)
    show("defaults, all angles", result)
    print(f"  {result.priors[-1]}")
    for name, figure in figures(result).items():
        save_figure(OUT / f"crosswell_flat_{name}.png", figure)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("apertures", "exclusion", "continuation", "fault", "default"):
        globals()[part]()
