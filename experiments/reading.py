"""How the time to read a pick file grows with its picks.

    python experiments/reading.py [PICKS]

Reads PICKS picks (200,000 by default) and a tenth as many, in each format, and prints the least
processor time of three readings.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxtomo as jt

CHANNELS = 200


def survey(count):
    """A spread that rolls along flat ground, in kilometres."""
    shot, channel = np.divmod(np.arange(count), CHANNELS)
    source, offset = 0.05 * shot, 0.025 * (1 + channel)
    noise = np.random.default_rng(0).normal(0, 0.001, count)
    ends = (np.c_[x.round(3), 0 * x] for x in (source, source + offset))
    return jt.Picks(*ends, (0.01 + offset / 2 + noise).round(5), 0.001)


def write(path, picks):
    if path.suffix in (".csv", ".sgt", ".in"):
        jt.write_picks(path, picks)
        return
    source, receiver, ms = 1e3 * picks.sources[:, 0], 1e3 * picks.receivers[:, 0], 1e3 * picks.time
    if path.suffix == ".tom":
        np.savetxt(path, np.c_[ms, 0 * ms, source, 0 * ms, receiver, 0 * ms], "%.9g")
        return
    starts = np.arange(0, len(picks), CHANNELS)
    heads = np.c_[source[starts], np.diff(starts, append=len(picks)), 0 * starts]
    rows = np.insert(np.c_[receiver, ms, 1 + 0 * ms], starts, heads, axis=0)
    header = f"1996 0 3.0\n0 {len(starts)} 25"
    np.savetxt(path, rows, "%.9g", header=header, footer="0 0\n0\n0 0", comments="")


def seconds_to_read(path, count):
    began = time.process_time()
    assert len(jt.read_picks(path)) == count
    return time.process_time() - began


most = int(sys.argv[1]) if sys.argv[1:] else 200_000
with tempfile.TemporaryDirectory() as folder:
    for suffix in (".csv", ".sgt", ".in", ".vs", ".tom"):
        files = {count: Path(folder, f"{count}{suffix}") for count in (most // 10, most)}
        for count, path in files.items():
            write(path, survey(count))
        runs = [[seconds_to_read(path, count) for count, path in files.items()] for _ in range(3)]
        few, many = np.min(runs, axis=0)
        print(f"{suffix:5} {few:.3f} s, then {many:.3f} s: {many / few:.1f} times", flush=True)
