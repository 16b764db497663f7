"""Automatic picks against the owners' picks of three field lines, and against known onsets.

    python experiments/autopick.py [field] [synthetic]

The records and their picks are by Victor Guedes (viictorjs/Refrapy, MIT licence), Hermann Zeyen
(HZeyen/PyRefra, GPL-3) and CSIRO (bflinchum/first-arrival-picker, CSIRO's BSD/MIT variant).
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from common import OUT, data

import jaxtomo as jt

FOLDER = OUT / "autopick"
FAULTY = [f"Rec_000{number:02}.seg2" for number in (6, 8, 9, 23, 25)]
"""The files of the PyRefra line that have a trigger error or a wrong shot number."""


def command(*words):
    """Run a command twice. Return its warnings, and the second run's wall and processor times."""
    words = [sys.executable, "-m", "jaxtomo", *map(str, words), "--force"]
    subprocess.run(words, check=True, capture_output=True)
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(words, check=True, capture_output=True, text=True)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    return done.stderr, np.array([time.perf_counter() - began, used])


def pyrefra_geometry(files, name, *, from_headers=False):
    """Write the line's positions. By its header, file 23 has the place of the next shot."""
    shots, receivers = (
        np.loadtxt(data(f"formats/pyrefra/{k}.geo")) for k in ("shots", "receivers")
    )
    rows = ["file,channel,source_x,receiver_x"]
    for number, file in enumerate(files):
        source = shots[number + (from_headers and file.name == "Rec_00023.seg2"), 1]
        rows += [f"{file.name},{channel:.0f},{source},{x}" for channel, x, *_ in receivers]
    (FOLDER / name).write_text("\n".join(rows))
    return FOLDER / name


def by_position(picks):
    """Return the row of each pair of source x and receiver x."""
    pairs = np.c_[picks.sources[:, 0], picks.receivers[:, 0]].round(2)
    return {tuple(pair): row for row, pair in enumerate(pairs.tolist())}


def agreement(ours, theirs):
    """Compare with all of `theirs`. Where we have no pick, or a rejected one, that is a miss."""
    ours = ours[ours.valid]
    own = by_position(ours)
    rows = np.array([(own.get(pair, -1), row) for pair, row in by_position(theirs).items()])
    mine, other = rows[rows[:, 0] >= 0].T
    difference = ours.time[mine] - theirs.time[other]
    two, three = (np.sum(abs(difference) <= limit) / len(theirs) for limit in (0.002, 0.003))
    return (
        f"{len(mine)} of {len(theirs)} picked, {two:.1%} within 2 ms, {three:.1%} within 3, median "
        f"difference {1e3 * np.median(difference):+.2f} ms; of ours, "
        f"{np.mean(abs(difference) <= 2 * ours.error[mine]):.1%} within two errors"
    )


def section_difference(ours, theirs):
    """Return the mean relative difference of two sections, where rays cross the owners'."""
    ours, theirs = (xr.load_dataset(folder / "velocity.nc") for folder in (ours, theirs))
    sampled = theirs.sampled > 0 if "sampled" in theirs else theirs.coverage > 0
    ratio = ours.velocity.interp(x=theirs.x, z=theirs.z) / theirs.velocity
    return float(abs(ratio - 1).where(sampled).mean())


def field_line(name, files, theirs, *, picking=(), inverting=(), their_file=None):
    out = FOLDER / f"{name}.csv"
    warnings, picked = command("autopick", *files, "--out", out, *picking)
    print(f"{name}: {agreement(jt.read_picks(out), theirs)}\n{warnings}", end="")
    inverted = command("invert", out, "--out", FOLDER / name, *inverting)[1]
    for kind, a, b in zip(("wall", "processor"), picked, inverted, strict=True):
        print(f"  {kind} time: picking {a:.1f} s, inverting {b:.1f} s, ratio {a / b:.2f}")
    if their_file is not None:
        command("invert", their_file, "--out", FOLDER / f"{name}-owners")
        difference = section_difference(FOLDER / name, FOLDER / f"{name}-owners")
        print(f"  the sections differ by {difference:.1%}", flush=True)


def field():
    sgt, folder = data("lines/field_example_02.sgt"), data("records/refrapy")
    heights = "--topography", folder / "field_example_02_topography.txt"
    files = sorted(folder.glob("*.dat"))
    field_line("refrapy", files, jt.read_picks(sgt), inverting=heights, their_file=sgt)

    files, dat = sorted(data("records/pyrefra").glob("*.seg2")), data("formats/pyrefra/picks.dat")
    theirs = jt.read_picks(dat)
    places = np.unique(theirs.sources[:, 0])[[file.name not in FAULTY for file in files]]
    geometry = "--geometry", pyrefra_geometry(files, "geometry.csv")
    sound = theirs[np.isin(theirs.sources[:, 0], places)]
    field_line("pyrefra", files, sound, picking=geometry, their_file=dat)
    geometry = pyrefra_geometry(files, "by-headers.csv", from_headers=True)
    print("With the shot numbers of the headers:")
    print(*jt.autopick.pick(files, geometry=geometry).warnings, sep="\n")

    source, receiver, times = np.loadtxt(data("records/csiro/picks_918m.txt")).T
    theirs = jt.Picks(np.c_[source, 0 * source], np.c_[receiver, 0 * source], times)
    field_line("csiro", sorted(data("records/csiro").glob("*.sgy")), theirs)


def synthetic():
    """These seeds and most of these frequencies were not used while the picker was written."""
    cases = (60, 0.05), (30, 0.05), (120, 0.05), (45, 0.15), (80, 0.3), (60, 0.6)
    for seed, (frequency, noise) in enumerate(cases, 100):
        folder = FOLDER / "synthetic"
        true = jt.autopick.write_synthetic(folder, frequency=frequency, noise=noise, seed=seed)
        found = jt.autopick.pick(sorted(folder.glob("*.sgy")))
        sound = true[[Path(file).name != "shot7.sgy" for file in true.extra["file"]]]
        print(f"{frequency} Hz, noise {noise}: {agreement(found.picks, sound)}", flush=True)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for part in sys.argv[1:] or ["field", "synthetic"]:
        {"field": field, "synthetic": synthetic}[part]()
