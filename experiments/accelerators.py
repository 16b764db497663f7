"""The accelerator form, measured on the CPU: `python experiments/accelerators.py PART [NAME ...]`.

`memory` prints what XLA's own analysis says a whole compiled inversion needs. `lanes` prints the
share of the lane steps through triangles that do useful work. A name is a demo, `batch`, `crust`,
`streamer` (the marine survey), or a number of picks on a line.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from common import data

import jaxtomo as jt
from jaxtomo.methods import demos_with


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


def memory(name):
    picks, start, method = survey(name)
    inversion = jt.Inversion.of(picks, start, method=method)
    with jt.for_accelerators():
        whole = jax.jit(lambda inversion, times: inversion(times).parameters)
        found = whole.lower(inversion, inversion.observed).compile().memory_analysis()
    total = found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    print(f"{name}, {len(picks):,} picks: {total / 2**30:.3f} GiB", flush=True)


def lanes(name):
    """Count the steps through triangles, one ray at a time and then in blocks."""
    from jaxtomo.layered.bending import path
    from jaxtomo.layered.shooting import trace
    from jaxtomo.runtime import blocks, sharding

    picks, start, _ = survey(name)
    model = start or jt.Inversion.of(picks).template
    shots = np.unique(picks.sources[:, 0])
    picks = picks[np.isin(picks.sources[:, 0], shots[:: len(shots) // 12])]
    sharding.fused = lambda function, *arguments: function(*arguments)  # A counter cannot be fused.

    for solver, module, step in ("shooting", trace, "_moved"), ("bending", path, "pass_through"):
        original, useful, taken = getattr(module, step), jax.new_ref(jnp.zeros((), int)), [0]

        def counted(*arguments, original=original, useful=useful, taken=taken):
            if blocks.on_cpu():
                useful[...] += 1
            else:  # This is called once for all the lanes of a block.
                width = round(BLOCK / blocks.block_size())
                jax.debug.callback(lambda: taken.append(width))
            return original(*arguments)

        setattr(module, step, counted)
        jt.traveltimes(model, picks, rough=True, forward=solver).block_until_ready()
        with jt.for_accelerators(BLOCK):
            jt.traveltimes(model, picks, rough=True, forward=solver).block_until_ready()
        jax.effects_barrier()
        setattr(module, step, original)
        print(f"{name}, {solver}: {int(useful[...]) / sum(taken):.0%} of {sum(taken):,} lane steps")


BLOCK = 1 << 20
jax.config.update("jax_num_cpu_devices", 1)  # The figures are those of one accelerator.

for name in sys.argv[2:]:
    {"memory": memory, "lanes": lanes}[sys.argv[1]](name)
