"""Ten times the picks, and ten times the nodes: each inversion in a process of its own."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from benchmark.clock import seconds
from common import data, peak_gigabytes

import jaxtomo as jt


def measure(shots, spacing):
    """Picks, nodes, compiled seconds and peak gigabytes, of five steps on the crust."""
    picks = jt.read_picks(data("crust/picks.csv.gz"))
    picks = picks[np.isin(picks.sources[:, 0], np.unique(picks.sources[:, 0])[shots])]
    mesh = jt.MeshSettings(spacing=spacing, depth=30, shape="equilateral")
    settings = jt.Settings(mesh, stages=(jt.Stage(5),))
    jt.invert(picks, settings=settings)
    taken, result = seconds(lambda: jt.invert(picks, settings=settings))
    peak = peak_gigabytes()
    nodes = len(result.model.parameters)
    print(
        f"{len(picks):,} picks, {nodes:,} nodes: {taken:.1f} s, {peak:.2f} GB, chi2 "
        f"{result.history[0].chi2:.0f} to {result.chi2:.2f}",
        flush=True,
    )
    return np.array([len(picks), nodes, taken, peak])


def main():
    few, every = slice(5, None, 10), slice(None)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        base, *larger = pool.map(measure, [few, every, few], [0.93, 0.93, 0.29])
    for case in larger:
        print("times the picks, nodes, seconds and memory:", np.round(case / base, 1))
