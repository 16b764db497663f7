"""The three forward solvers side by side: `python experiments/solvers.py [times] [NAME ...]`.

A name is `crust`, `marine` or `koenigsee`. Each is inverted with every solver, or with those named.
"""

import sys
import time

import numpy as np
from common import crust_error, data, describe, marine_errors, rms

import jaxtomo as jt

SOLVERS = "shooting", "bending", "hybrid"
SURVEYS = {
    "koenigsee": ("lines/koenigsee.sgt", None),
    "crust": ("crust/picks.csv.gz", None),
    "marine": ("marine/picks.csv.gz", "marine/start.v.in"),
}


def times(solver):
    model, picks = (
        jt.read_model(data("marine/true.v.in")),
        jt.read_picks(data("marine/exact.csv.gz")),
    )
    for _ in range(2):
        began = time.perf_counter()
        found = np.asarray(jt.traveltimes(model, picks, two_point=False, forward=solver))
    off = 1e3 * np.abs(found - picks.time)[np.isfinite(found)]
    print(
        f"{solver}: {len(off) / len(picks):.1%} reached, {np.median(off):.2f} ms from RAYINVR in "
        f"the median and {rms(off):.2f} ms rms, in {time.perf_counter() - began:.2f} s",
        flush=True,
    )


def invert(name, solver):
    picks, start = SURVEYS[name]
    picks, start = jt.read_picks(data(picks)), start and jt.read_model(data(start))
    result = jt.invert(picks, start, jt.Settings(forward=solver))
    print(f"{name}, {solver}: {describe(result)}", flush=True)
    if name == "crust":
        print(f"  velocity error: {100 * crust_error(result.model):.2f} %")
    if name == "marine":
        print(f"  depth errors: {marine_errors(result.model)} m")


for name in [word for word in sys.argv[1:] if word not in SOLVERS] or ["times", *SURVEYS]:
    for solver in [word for word in sys.argv[1:] if word in SOLVERS] or SOLVERS:
        times(solver) if name == "times" else invert(name, solver)
