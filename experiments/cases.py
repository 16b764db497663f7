"""What the default inversion makes of awkward surveys whose ground is known.

    python experiments/cases.py [--moved] [--seed N] [--layers N] [--save] [NAME ...]

The surveys are those of `cases` in the folder of field data or, with a seed, a random one of each
geometry. --moved mirrors, shifts and shuffles each first, and --save writes each result's folder.
Velocities are scored where they are marked as sampled, away from the steps of the true ground.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import OUT, data

import jaxtomo as jt
from jaxtomo.appraisal.change import Gridded, change_between, describe_change
from jaxtomo.runtime.startup import start_jax

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "geometry"))
import surveys

TOLERANCE = 0.12
AWAY = 1.5
"""Ground within this many metres of a step is not scored."""
RANDOM = [
    "line",
    "boreholes",
    "face",
    "ring",
    "downhole",
    "water",
    "tunnel",
    "crooked",
    "delayed",
    "areal",
]


def beds(velocities, *steps):
    """Beds between steps, where each velocity is a number or a function of x and z."""

    def at(x, z):
        depths = np.array([step(x) if callable(step) else step + 0 * x for step in steps])
        own = [one(x, z) if callable(one) else one + 0 * z for one in velocities]
        near = (np.abs(z - depths) < AWAY).any(axis=0)
        return np.where(near, np.nan, np.choose((z > depths).sum(axis=0), own))

    return at


def cliff(foot, velocity):
    corners = np.array([[-50, -16], [40, -16], [foot, 0], [120, 0], [120, 200], [-50, 200]])
    return surveys.in_polygon(corners, velocity)


def lake_bed(x):
    return 4 + 4 * np.sin(np.pi * np.clip(x / 115, 0, 1))


def trunk(x, z):
    """The core's size is not stated, so only the sound wood near the bark, and the air, count."""
    radius = np.hypot(x, z)
    return np.select([radius > 0.305, (radius > 0.2) & (radius < 0.29)], [0, 1600], np.nan)


def between_bodies(x, z):
    return np.where((np.hypot(x - 12, z - 14) > 8) & (np.hypot(x - 20, z - 30) > 8), 4000, np.nan)


RUNAWAY = beds(
    [lambda x, z: 400 + 60 * z, 4000], lambda x: 12 + 12 * np.exp(-(((x - 72) / 35) ** 2))
)
CASES = {
    "inclined/picks.sgt": lambda x, z: 1800 + 20 * z,
    "cliff/picks.sgt": cliff(40, lambda x, z: 1200 + 50 * (z + 16)),
    # These times are those of a weathered skin, and not of the cliff's ground. Only air is scored.
    "overhang/picks.sgt": cliff(36, lambda x, z: np.nan * z),
    "ring_trunk/picks.sgt": trunk,
    "downhole/picks.sgt": beds([200, 600, 350, 900], 5, 14, 21),
    "lake/picks.sgt": beds([1480, lambda x, z: 1700 + 15 * (z - lake_bed(x)), 3200], lake_bed, 16),
    "common_delay/picks.csv": lambda x, z: 350 + 110 * z,
    "crooked/picks.sgt": None,
    "gallery/picks.sgt": None,
    "areal/picks.sgt": None,
    "feet/feet.csv": None,
    "radar_hint/picks.csv": None,
    "repeat_subtract/before.csv": lambda x, z: 350 + 60 * z,
    "repeat_subtract/after.csv": lambda x, z: 400 + 60 * z,
    "halfspace/picks.sgt": beds([500, 2200], 6),
    "layers/picks.sgt": beds([600, 1500, 3000], 4, 12),
    "deep_runaway/picks.csv": RUNAWAY,
    "few_shots/picks.sgt": beds([450, 1900], 5),
    "few_shots/one.sgt": beds([450, 1900], 5),
    "crosshole_no_errors/picks.csv": between_bodies,
    "pavement/picks.sgt": None,
    "halfspace/seed2.sgt": beds([500, 2200], 6),
    "halfspace/seed3.sgt": beds([500, 2200], 6),
    "crooked/gentle.sgt": None,
    "areal/plan_xyz.sgt": None,
}
"""The true velocity of each survey at (x, z), if it is stated."""


def survey_of(name, seed):
    if seed is not None:
        return getattr(surveys, name)(np.random.default_rng([seed, RANDOM.index(name)]))
    return surveys.Survey(jt.read_picks(data("cases") / name), "", CASES[name])


def score(grid, velocity):
    """Compare the variables of velocity.nc with the true `velocity`."""
    found = grid["velocity"].data
    true = velocity(*np.meshgrid(grid["x"].data, grid["z"].data))
    where = (grid["sampled"].data > 0) & (true > 0)
    error = np.abs(found[where] / true[where] - 1)
    air = f"{np.isfinite(found[true == 0]).sum()} points of air have a velocity"
    if not where.any():
        return air
    return (
        f"error {np.median(error):.1%} in the median and {error.max():.1%} at most, "
        f"{np.mean(error <= TOLERANCE):.1%} within {TOLERANCE:.0%}; {air}"
    )


def run(name, options):
    survey = survey_of(name, options.seed)
    is_known = survey.velocity is not None
    if options.moved:
        survey = surveys.moved(survey, np.random.default_rng(0))
    result = jt.invert(survey.picks, layers=options.layers or "auto")
    grid = dict(result._appraised)
    sampled = grid["velocity"].data[grid["sampled"].data > 0]
    print(
        f"  {result.settings.geometry or result.model.method}, "
        f"{len(getattr(result.model, 'layers', [0]))} layers, chi2 {result.chi2:.2f}, "
        f"sampled velocities {sampled.min():.4g} to {sampled.max():.4g}, {result.seconds:.0f} s"
    )
    if is_known:
        print(f"  {score(grid, survey.velocity)}")
    for sentence in (*result.notes, *result.warnings):
        print(f"    {sentence}")
    if options.save:
        label = f"{Path(name).with_suffix('')}_{options.seed or ''}{'moved' * options.moved}"
        result.save(OUT / "cases" / label.replace("/", "_").rstrip("_"), title=name)
    return Gridded(grid, "m")


def compare_formats():
    """The times of headed.txt are rounded to 0.01 ms, and those of slash.txt are not."""
    folder = data("cases") / "formats"
    headed = jt.read_picks(folder / "headed.txt")
    for name in "am.sgt", "bare.txt", "slash.txt":
        picks = jt.read_picks(folder / name)
        same = len(picks) == len(headed) and all(
            np.allclose(getattr(picks, key), getattr(headed, key), atol=5.1e-6)
            for key in ("sources", "receivers", "time")
        )
        print(f"formats/{name} has {'the same' if same else 'OTHER'} picks as headed.txt")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the beginnings of the names of some surveys")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--layers", type=int, help="1 is quicker than the search for layers")
    parser.add_argument("--moved", action="store_true")
    parser.add_argument("--save", action="store_true")
    options, grids = parser.parse_args(), {}
    start_jax(cache=True)
    for name in CASES if options.seed is None else RANDOM:
        if name.startswith(tuple(options.names or [""])):
            print(name, flush=True)
            try:
                grids[name] = run(name, options)
            except jt.InputError as error:
                print(f"  refused: {error}")
    if len(pair := [grid for name, grid in grids.items() if name.startswith("repeat")]) == 2:
        print(describe_change(change_between(*pair)))
    if options.seed is None and not options.names:
        compare_formats()


if __name__ == "__main__":
    main()
