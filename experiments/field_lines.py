"""Invert six field lines as the command line does, and score each on unseen picks."""

import numpy as np
import xarray as xr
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
    result = jt.invert(train, layers="auto")
    result.save(OUT / name)
    ours = 1e3 * rms(jt.traveltimes(jt.read_model(OUT / name / "model.nc"), test) - test.time)
    print(f"{name}: {describe(result)}\n  unseen picks: {ours:.3f} ms", flush=True)
    grid = xr.load_dataset(OUT / name / "velocity.nc")
    fastest, best = float(grid.velocity.where(grid.sampled > 0).max()), result.structures[0]
    print(f"  {best.name} ({best.probability:.2f}); sampled velocities up to {fastest:.0f} m/s")
    if theirs:
        ratios.append(ours / theirs)
        print(f"  over pyGIMLi's: {ratios[-1]:.2f}")
print(f"geometric mean: {np.exp(np.mean(np.log(ratios))):.2f}")
