"""The accelerator form, measured on the CPU: `python experiments/accelerators.py PART [NAME ...]`.

`memory` prints what XLA's own analysis says a whole compiled inversion needs. `trips` prints the
trips through loops in one forward pass of an inversion. A name is a demo, `batch`, `crust`,
`streamer` (the marine survey), or a number of picks on a line. `growth` takes no name, and prints
how the memory grows with a dense survey.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from common import data
from common.streamer import dense_streamer

import jaxtomo as jt
from jaxtomo.methods import demos_with

sys.path.append(str(Path(__file__).parents[1]))


def line(shots, geophones, side):
    mesh = jt.Mesh.equilateral((0, 100), (0, 40), side=side)
    start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 30 * z)
    ends = (np.c_[x.ravel(), np.zeros(x.size)] for x in np.meshgrid(shots, geophones))
    picks = jt.Picks(*ends, error=5e-4)
    return picks.changed(time=2 / 40 * np.arcsinh(40 * picks.distance / 1400)), start


def survey(name):
    """Return the picks, the start and the method."""
    if name == "batch":
        return *line(np.arange(2.0, 100, 24), np.arange(0.0, 101, 10), 4), None
    if name.isdigit():
        shots = np.linspace(1, 99, int(name) // 100)
        return line(shots, np.linspace(0, 100, 100), 4)[0], None, None
    if name == "crust":
        return jt.read_picks(data("crust/picks.csv.gz")), None, None
    if name == "streamer":
        start = jt.read_model(data("marine/start.v.in"))
        return jt.read_picks(data("marine/picks.csv.gz")), start, None
    made = demos_with(name).SURVEYS[name]()
    return made.picks, made.start, made.truth.method


def compiled_bytes(inversion):
    with jt.for_accelerators():
        whole = jax.jit(lambda inversion, times: inversion(times).parameters)
        found = whole.lower(inversion, inversion.observed).compile().memory_analysis()
    return found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes


def memory(name):
    picks, start, method = survey(name)
    total = compiled_bytes(jt.Inversion.of(picks, start, method=method))
    print(f"{name}, {len(picks):,} picks: {total / 2**30:.3f} GiB", flush=True)


def growth():
    """Fit the memory of three dense surveys by their picks and shots, and try that on a fourth."""
    start, sizes, totals = jt.read_model(data("marine/start.v.in")), [], []
    for shots, group in (100, 0.025), (400, 0.025), (400, 0.00625), (1600, 0.025):
        picks = dense_streamer(shots, group)
        sizes.append((1, len(picks), shots))
        totals.append(compiled_bytes(jt.Inversion.of(picks, start)))
        print(f"{shots} shots, {len(picks):,} picks: {totals[-1] / 2**30:.2f} GiB", flush=True)
    parts = np.linalg.solve(sizes[:3], totals[:3])
    print(f"{parts[0] / 2**30:.2f} GiB, {parts[1]:.0f} B a pick, {parts[2] / 2**20:.2f} MiB a shot")
    print(f"That gives {parts @ sizes[3] / 2**30:.2f} GiB for the last survey.")


def trips(name):
    from tests.trips import count_trips

    picks, start, method = survey(name)
    inversion = jt.Inversion.of(picks, start, method=method)
    fitted = inversion.unknowns(inversion().parameters)
    with jt.for_accelerators():
        found = count_trips(lambda problem, at: problem.linearise(at), inversion.problem, fitted)
    most = ", ".join(f"{count:,} at {place}" for place, count in found.most_common(4))
    print(f"{name}, {len(picks):,} picks: {found.total():,} trips; {most}", flush=True)


jax.config.update("jax_num_cpu_devices", 1)  # The figures are those of one accelerator.

if sys.argv[1:] == ["growth"]:
    growth()
for name in sys.argv[2:]:
    {"memory": memory, "trips": trips}[sys.argv[1]](name)
