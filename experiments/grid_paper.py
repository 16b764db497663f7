"""The four synthetic tests of the grid method's paper, in km and s, without noise.

    python experiments/grid_paper.py [blocks] [reflectors] [joint] [anticline]

The share that is recovered is 1 - |found - true| / |start - true|, in root mean squares: over the
nodes of a block, or over all nodes of the reflector. Each case is inverted with the default prior,
and with the normalised system at the paper's factors.
"""

import sys
from dataclasses import replace

import numpy as np
from common import OUT, rms
from matplotlib.figure import Figure

import jaxtomo as jt
from jaxtomo.grid import Grid, GridModel, GridSettings, Surface

ERROR = 0.02
PAPER = GridSettings(
    regularisation="normalised", damping=5, smoothing=5, depth_damping=5, depth_smoothing=3
)
STEPS = (jt.Stage(1),) * 8
"""Each is regularised about the last, as in the paper."""
REFLECTORS = {
    "dipping": lambda x, y: 60 + x / 10,
    "syncline": lambda x, y: 65 + 15 * np.exp(-(((x - 100) / 35) ** 2)),
    "fault": lambda x, y: np.where(x < 102, 60.0, 80.0),
}


def background(x, y, z):
    return 0.7 + 0.075 * z


def survey(sources, receivers, phases):
    pairs = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    ends = (np.tile(end, (len(phases), 1)) for end in pairs)
    return jt.Picks(*ends, error=ERROR, phase=np.repeat(phases, len(pairs[0])))


def line(*phases):
    sources, receivers = np.arange(10.0, 191, 10), np.arange(5.0, 196, 10)
    return survey(np.c_[sources, 0 * sources], np.c_[receivers, 0 * receivers], phases)


def section(spacing):
    return Grid(np.arange(0, 201, spacing), None, np.arange(0, 101, spacing))


def block(grid, across, down=(20, 40)):
    x, y, z = grid.nodes
    inside = (x >= across[0]) & (x <= across[1]) & (z >= down[0]) & (z <= down[1])
    return inside & ((y >= across[0]) & (y <= across[1]) | (len(grid.y) == 1))


def recovered(found, true, start):
    return f"{100 * (1 - rms(found - true) / rms(start - true)):.0f} %"


def run(name, paper, start, geometry, blocks=(), reflector=None, **own):
    """Invert both ways, print a line for each, and give the truth and the first model."""
    grid = start.grid
    velocity = start.velocity * (1 + sum(size * inside for size, inside in blocks))
    truth = GridModel(grid, velocity, reflector and Surface(grid.x, grid.y, reflector))
    truth = truth if reflector else replace(truth, reflector=start.reflector)
    picks, models = geometry.changed(time=np.asarray(jt.traveltimes(truth, geometry))), []
    print(f"{name} (the paper: {paper})")
    for label, settings, stages in ("default", GridSettings(), None), ("normalised", PAPER, STEPS):
        result = jt.invert(picks, start, jt.Settings(stages=stages, grid=replace(settings, **own)))
        parts = [one.velocity for one in (result.model, truth, start)]
        found = [
            f"{size:+.0%} block {recovered(*((part / parts[2])[inside] for part in parts))}"
            for size, inside in blocks
        ]
        if reflector:
            depths = np.array([one.reflector.depth for one in (result.model, truth, start)])
            lit = recovered(*depths[:, result.coverage[1] > 0])
            found.append(f"reflector {recovered(*depths)} ({lit} where it reflects)")
        print(
            f"  {label:10} {', '.join(found)}; rms {result.history[0].rms:.2f} to {result.rms:.3f} "
            f"s in {result.iterations} steps, {result.picks_modelled} of {len(picks)} picks",
            flush=True,
        )
        models.append(result.model)
    return name, start, truth, models[0]


def blocks():
    start, geometry = GridModel(grid := section(5), background, 70.0), line("first", "1.2")
    middle, left, right = (block(grid, across) for across in ((80, 120), (50, 90), (110, 150)))
    for name, paper, bodies in (
        ("A, fast block", "over 50 %", [(0.2, middle)]),
        ("B, slow block", "under 50 %", [(-0.2, middle)]),
        ("C, both", "errors of 16-20 % in blocks of 20 %", [(0.2, left), (-0.2, right)]),
    ):
        yield run(name, paper, start, geometry, bodies, solve_for="velocity")


def reflectors():
    start, geometry = GridModel(section(10), background, 70.0), line("1.2")
    papers = "95 %", "87 %", "poor; rms 28.96 to 2.31 s"
    for (name, depth), paper in zip(REFLECTORS.items(), papers, strict=True):
        yield run(f"Reflector, {name}", paper, start, geometry, (), depth, solve_for="reflector")


def joint():
    start, geometry = GridModel(grid := section(5), background, 70.0), line("first", "1.2")
    for name, depth in REFLECTORS.items():
        paper = "block quite well, reflector " + ("poorly" if name == "fault" else "quite well")
        yield run(f"Joint, {name}", paper, start, geometry, [(0.1, block(grid, (80, 120)))], depth)


def anticline():
    def on_map(across, along):
        x, y = (axis.ravel() for axis in np.meshgrid(across, along))
        return np.c_[x, y, 0 * x]

    x = np.linspace(0, 150, 16)
    start = GridModel(grid := Grid(x, x, np.linspace(0, 100, 21)), background, 60.0)
    shots = on_map(np.linspace(6, 144, 7), [25, 75, 125])
    geophones = on_map(np.linspace(11, 139, 5), np.linspace(9, 141, 4))
    yield run(
        "3-D anticline",
        "over 50 %",
        start,
        survey(shots, geophones, ("first", "1.2")),
        [(0.2, block(grid, (50, 100), (40, 60)))],
        lambda x, y: 75 - 15 * np.exp(-(((x - 75) / 40) ** 2)) + 0 * y,
    )


def draw(cases):
    rows = -(-len(cases) // 3)
    figure = Figure((10, 1.9 * rows + 0.2), dpi=90, layout="constrained")
    for number, (name, start, truth, found) in enumerate(cases, 1):
        axes, grid = figure.add_subplot(rows, 3, number), start.grid
        row = len(grid.y) // 2
        true, anomaly = (
            100 * (one.velocity / start.velocity - 1)[:, row] for one in (truth, found)
        )
        image = axes.pcolormesh(grid.x, grid.z, anomaly, cmap="RdBu", vmin=-25, vmax=25)
        if true.any():
            axes.contour(grid.x, grid.z, np.abs(true), [5], colors="k", linewidths=0.6)
        axes.plot(grid.x, truth.reflector.depth[row], "k", linewidth=0.8)
        axes.plot(grid.x, found.reflector.depth[row], "o", color="#d55e00", markersize=2)
        axes.set(ylim=(100, 0), title=name)
    figure.supxlabel("x (km)")
    figure.supylabel("Depth (km)")
    figure.colorbar(image, ax=figure.axes, label="Velocity found, above the start (%)", shrink=0.6)
    figure.savefig(OUT / "grid_paper.png")


if __name__ == "__main__":
    tests = {test.__name__: test for test in (blocks, reflectors, joint, anticline)}
    draw([case for name in sys.argv[1:] or tests for case in tests[name]()])
