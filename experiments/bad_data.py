"""What one bad shot, or a tenth of blunders, does to the default inversion of random grounds.

    python experiments/bad_data.py SEED [NAME ...] [--checks-only] [--kinds KIND ...]

Each seed gives fourteen grounds. With `--checks-only` nothing is inverted, and only what the checks
name is counted.
"""

import argparse
import logging
from collections import Counter, defaultdict

import numpy as np
from common import faults, grounds

import jaxtomo as jt
from jaxtomo.quality import suspect_shots


def error(picks, true):
    """The mean error of velocity in the window of the known grounds, in per cent, and the
    structure that was chosen."""
    x, z, velocity = grounds.window(true)
    result = jt.invert(picks, layers="auto")
    misfit = np.abs(np.log(result.model.velocity_at(x, z) / velocity))
    return 100 * np.nanmean(misfit), result.structures[0].name


parser = argparse.ArgumentParser()
parser.add_argument("seed", type=int)
parser.add_argument("names", nargs="*")
parser.add_argument("--checks-only", action="store_true")
parser.add_argument("--kinds", nargs="+", choices=faults.KINDS, default=faults.KINDS)
options = parser.parse_intermixed_args()
logging.getLogger("jaxtomo").setLevel(logging.ERROR)
jt.use_cache()
counts, rises = Counter(), defaultdict(list)
for name, clean, true in grounds.random(options.seed, options.names):
    survey, line = "sparse" if name.endswith("2") else "dense", f"{name:14}"
    counts["good shots named"] += len(suspect_shots(clean))
    counts[f"{survey} surveys"] += 1
    if not options.checks_only:
        reference, structure = error(clean, true)
        line += f"clean {reference:4.1f}, {structure}:"
    for kind in options.kinds:
        rng = np.random.default_rng([options.seed, *f"{name} {kind}".encode()])
        picks, rows = faults.spoil(clean, kind, rng)
        guilty = [np.isin(shot.rows, rows).all() for shot in suspect_shots(picks)]
        counts["good shots named"] += guilty.count(False)
        counts[f"{survey}, {kind}, named"] += any(guilty)
        if not options.checks_only:
            found, chosen = error(picks, true)
            rises[survey, kind].append(rise := found - reference)
            line += f"  {kind}{'' if any(guilty) or not len(rows) else ' (missed)'} {rise:+.1f}"
            line += f" ({chosen})" * (chosen != structure)
    if not options.checks_only:
        print(line, flush=True)
for label, count in sorted(counts.items()):
    print(f"{label}: {count}")
for (survey, kind), values in rises.items():
    print(f"{survey}, {kind}: mean rise {np.mean(values):+.1f}, largest {max(values):+.1f} points")
