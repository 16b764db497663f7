"""An iteration on 20,000 picks from 34 shots, on 80,640 nodes, against pyGIMLi's on the same nodes.

    python experiments/grid_benchmark.py [--alone] [--secondary-nodes N]

pyGIMLi runs in a process of its own, after jaxtomo. By default it has no secondary nodes, which is
its fastest and least accurate setting.
"""

import argparse
import logging
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

X, Y, Z = np.arange(64) * 4.0, np.arange(63) * 4.0, np.arange(20) * 4.0
ERROR = 0.0005


def gradient(x, y, z):
    return 800 + 15 * z


def checkers(x, y, z):
    pattern = np.sin(x * np.pi / 50) * np.sin(y * np.pi / 50) * np.sin(z * np.pi / 30)
    return gradient(x, y, z) * (1 + 0.15 * pattern)


def geometry():
    """Sensors at nodes, as pyGIMLi needs them, and the shot and the geophone of each pick."""
    random = np.random.default_rng(0)
    x, y = (axis.ravel() for axis in np.meshgrid(X[2:-2], Y[2:-2]))
    sensors = np.c_[x, y, 0 * x][random.permutation(len(x))[: 34 + 600]]
    shot, geophone = np.divmod(np.sort(random.permutation(34 * 600)[:20_000]), 600)
    return sensors, shot, 34 + geophone


def pygimli_iteration(times, secondary_nodes):
    """Wall and processor seconds of its first iteration, its memory, and chi2."""
    import pygimli as pg
    from pygimli.physics import traveltime

    pg.setLogLevel(logging.ERROR)
    sensors, shot, geophone = geometry()
    data = traveltime.DataContainerTT()
    for point in sensors:
        data.createSensor(point)
    data.resize(len(times))
    data["s"], data["g"], data["t"] = shot, geophone, times
    data["err"], data["valid"] = np.full(len(times), ERROR), np.ones(len(times))
    mesh = pg.createGrid(x=X, y=Y, z=-Z[::-1])
    start = 1 / gradient(0, 0, -np.array(mesh.cellCenters())[:, 2])
    manager, clocks = traveltime.TravelTimeManager(data), []
    manager.inv.setPostStep(lambda *_: clocks.append((time.perf_counter(), time.process_time())))
    manager.invert(mesh=mesh, secNodes=secondary_nodes, startModel=start, maxIter=1, verbose=False)
    assert len(clocks) == 2, "one call for the start, and one after the iteration"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return *np.diff(clocks, axis=0)[0], memory, manager.inv.chi2()


def main():
    from common import describe, rms

    import jaxtomo as jt
    from jaxtomo.grid import Grid, GridModel

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="leave pyGIMLi out")
    parser.add_argument("--secondary-nodes", type=int, default=0)
    options = parser.parse_args()

    sensors, shot, geophone = geometry()
    grid = Grid(X, Y, Z)
    picks, truth = (
        jt.Picks(sensors[shot], sensors[geophone], error=ERROR),
        GridModel(grid, checkers),
    )
    noise = np.random.default_rng(1).normal(0, ERROR, len(picks))
    picks, clocks = picks.changed(time=np.asarray(jt.traveltimes(truth, picks)) + noise), []

    def progress(fit):
        clocks.append((time.perf_counter(), time.process_time(), fit.number))
        print(f"  stage {fit.stage} step {fit.number}: chi2 {fit.chi2:.3f}", flush=True)

    settings = jt.Settings(stages=(jt.Stage(4),))
    result = jt.invert(picks, GridModel(grid, gradient), settings, progress=progress)
    error = (result.model.velocity / truth.velocity - 1)[result.coverage[0] > 0]
    print(f"jaxtomo: {describe(result)}; velocity error {100 * rms(error):.1f} % where rays pass")
    clocks = np.array(clocks)
    wall, processor = (clocks[-1, :2] - clocks[0, :2]) / result.iterations
    median = np.median(np.diff(clocks[:, 0])[clocks[1:, 2] > 0])
    print(
        f"An iteration: {wall:.2f} s ({processor:.2f} s of processor) in the mean, with the choice "
        f"of the prior and any failed step; {median:.2f} s in the median",
        flush=True,
    )
    if options.alone:
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other:
        found = other.submit(pygimli_iteration, np.array(picks.time), options.secondary_nodes)
        theirs, their_processor, memory, chi2 = found.result()
    print(
        f"pyGIMLi: {theirs:.0f} s ({their_processor:.0f} s of processor) for one step, to chi2 "
        f"{chi2:.1f}, in {memory:.1f} GB\nRatio: {theirs / wall:.1f} to the mean "
        f"({their_processor / processor:.1f} by processor), {theirs / median:.1f} to the median"
    )


if __name__ == "__main__":
    main()
