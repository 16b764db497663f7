"""Invert six field lines with defaults, and score each on the picks that were held back."""

import numpy as np
from common import OUT, data, describe, rms

import jaxtomo as jt

# pyGIMLi 1.6.1 on the same split, in ms: lam 20, zWeight 0.2, three secondary nodes.
PYGIMLI = {
    "koenigsee": 0.706,
    "L1": 2.190,
    "L8": 0.833,
    "rst": 0.755,
    "field_example_02": 1.528,
    "GESP19LP1": None,
}

ratios = []
for name, theirs in PYGIMLI.items():
    train, test = (
        jt.read_picks(data(f"lines/split/{name}.{part}.csv")) for part in ("train", "test")
    )
    result = jt.invert(train)
    result.save(OUT / name)
    ours = 1e3 * rms(jt.traveltimes(jt.read_model(OUT / name / "model.nc"), test) - test.time)
    print(f"{name}: {describe(result)}\n  unseen picks: {ours:.3f} ms", flush=True)
    if theirs:
        ratios.append(ours / theirs)
        print(f"  over pyGIMLi's: {ratios[-1]:.2f}")
print(f"geometric mean: {np.exp(np.mean(np.log(ratios))):.2f}")
