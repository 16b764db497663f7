"""Small RAYINVR and tomo2d jobs, each with one feature, against those programs' own times."""

import sys

import numpy as np
from common import data

import jaxtomo as jt
from jaxtomo.methods import method_for

for folder in sorted(path.parent for path in data("wide_angle").glob("*/expected.csv")):
    if sys.argv[1:] and folder.name not in sys.argv[1:]:
        continue
    model, picks = (
        next(folder / name for name in names if (folder / name).exists())
        for names in (("v.in", "r.in", "mesh.dat"), ("tx.in", "picks.dat"))
    )
    model, picks = jt.read_model(model), jt.read_picks(picks)
    found = method_for(model.method, picks).predict(model, picks, jt.Settings())  # as `forward`
    keys = zip(picks.sources[:, 0], picks.receivers[:, 0], picks.extra["code"], strict=True)
    times = {(a, b, int(code)): t for (a, b, code), t in zip(keys, found.predicted, strict=True)}
    expected = np.loadtxt(folder / "expected.csv", delimiter=",", skiprows=1)
    errors = 1e3 * np.array([times[a, b, code] - time for a, b, code, time in expected])
    print(
        f"{folder.name:30} {len(errors):3} picks, at most {np.abs(errors).max():.2f} ms off",
        flush=True,
    )
