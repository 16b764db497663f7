"""The times of a survey in an inverted model and in its export: `export marine` or `tomo2d`.

Run `python experiments/surveys.py` with the same name first, or add the path of a model.nc.
"""

import sys

import numpy as np
from common import OUT, data, rms

import jaxtomo as jt
from jaxtomo.io.files import write_text
from jaxtomo.layered.method import METHOD

name = sys.argv[1]
picks, file = {
    "marine": ("marine/picks.csv.gz", "v.in"),
    "tomo2d": ("obs/tomo2d/ttimes_st30_50_ph5_8_10.dat", "model.smesh"),
}[name]
model = jt.read_model(sys.argv[2] if sys.argv[2:] else OUT / name / "model.nc")
picks, path = jt.read_picks(data(picks)), OUT / f"{name}-export" / file
for one, text in METHOD.export_model(path, model, None).files.items():
    write_text(one, text)
before, after = (
    METHOD.predict(one, picks, jt.Settings()).predicted for one in (model, jt.read_model(path))
)
both = np.isfinite(before) & np.isfinite(after)
print(
    f"Of {len(picks)} picks, {np.isfinite(before).sum()} have a time before, {both.sum()} in both"
)
for phase in ["", *np.unique(picks.phase)]:
    late = 1e3 * (after - before)[both & ((picks.phase == phase) | (phase == ""))]
    print(f"{phase or 'all'}: {rms(late):.2f} ms rms, at most {np.abs(late).max():.1f} ms")
