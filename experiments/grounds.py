"""How close the default inversion comes to known grounds, and how honest its uncertainty is.

    python experiments/grounds.py [--seed N] [--pygimli] [NAME ...]

The grounds are those in the folder of field data or, with a seed, fourteen random ones. They are
scored for 10 < x < 108 m, from 0.5 to 16 m below the surface.
"""

import argparse

import numpy as np
import xarray as xr
from common import OUT, data, grounds
from scipy.interpolate import griddata

import jaxtomo as jt

SMOOTH = "saprolite", "boulders", "transition", "weathering", "patches"


def known():
    for path in sorted(data("grounds").glob("*_[12].csv")):
        yield path.stem, jt.read_picks(path), np.load(path.with_suffix(".npz"))


def pygimli(picks, points):
    """Invert with the settings of the field lines, and interpolate to `points`."""
    import pygimli as pg
    from pygimli.physics import traveltime

    sensors, index = np.unique(np.r_[picks.sources, picks.receivers], axis=0, return_inverse=True)
    table = traveltime.DataContainerTT()
    for x, z in sensors:
        table.createSensor([x, -z])
    table.resize(len(picks))
    table["s"], table["g"] = index.reshape(2, -1)
    table["t"], table["err"], table["valid"] = picks.time, picks.error, np.ones(len(picks))
    pg.setLogLevel(40)
    manager = traveltime.TravelTimeManager(table)
    cell = 4 * np.median(np.diff(np.unique(picks.receivers[:, 0]))) ** 2
    velocity = np.array(manager.invert(secNodes=3, paraMaxCellSize=cell, zWeight=0.2, lam=20))
    centres = np.array(manager.paraDomain.cellCenters())[:, :2] * [1, -1]
    linear, nearest = (griddata(centres, velocity, points, how) for how in ("linear", "nearest"))
    return np.where(np.isnan(linear), nearest, linear)


def score(name, picks, true, with_pygimli):
    """Return the error, the share within two deviations, the deviation and pyGIMLi's error."""
    x, z, velocity = grounds.window(true)
    result = jt.invert(picks, layers="auto")
    result.save(OUT / name)
    grid = xr.load_dataset(OUT / name / "velocity.nc")[["velocity", "velocity_std"]]
    found = grid.interp(x=xr.DataArray(x), z=xr.DataArray(z))
    error = np.abs(np.log(found.velocity.values / velocity))
    stated = (found.velocity_std / found.velocity).values[np.isfinite(error)]
    error = error[np.isfinite(error)]
    theirs = np.abs(np.log(pygimli(picks, (x, z)) / velocity)).mean() if with_pygimli else np.nan
    row = 100 * np.array([error.mean(), np.mean(error <= 2 * stated), np.median(stated), theirs])
    best = result.structures[0]
    print(
        f"{name:14}{columns(row)}  {best.name} ({best.probability:.2f}), "
        f"{len(result.warnings)} warnings, {result.seconds:.0f} s",
        flush=True,
    )
    return row


def columns(row):
    return "".join(f"{value:9.1f}" for value in row)


parser = argparse.ArgumentParser()
parser.add_argument("names", nargs="*")
parser.add_argument("--seed", type=int)
parser.add_argument("--pygimli", action="store_true")
options = parser.parse_args()
print(f"{'per cent':14}    error   within   stated  pyGIMLi")
rows = {
    name: score(name, picks, true, options.pygimli)
    for name, picks, true in (known() if options.seed is None else grounds.random(options.seed))
    if name in (options.names or [name])
}
for group, test in (
    ("dense", lambda name: name.endswith("1")),
    ("sparse", lambda name: name.endswith("2")),
    ("smooth kinds", lambda name: name.startswith(SMOOTH)),
    ("all", lambda name: True),
):
    if members := [row for name, row in rows.items() if test(name)]:
        print(f"{group:14}{columns(np.mean(members, axis=0))}")
