"""Record a release for the tests beside this file: `python tests/release/record.py FOLDER`.

Run it with that release installed. It inverts a small synthetic survey by each method, and stores
the result folders without their figures, and the lists of `describe`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import describe
import numpy as np

import jaxtomo as jt

STORED = "model.nc", "residuals.csv", "settings-used.toml", "summary.json", "borehole_misfit.csv"
JOINT = "--s-picks s.csv --boreholes holes.csv --anisotropy --layers 1"
"""The options whose model needs format 2, and whose checkpoint holds other data."""


def in_gradient(sources, receivers, error):
    """Noisy closed-form times for a velocity of 1500 + 20 z."""
    a, b = np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1))
    squared = np.sum((a - b) ** 2, axis=1) / ((1500 + 20 * a[:, -1]) * (1500 + 20 * b[:, -1]))
    time = np.arccosh(1 + 20**2 * squared / 2) / 20
    return jt.Picks(a, b, np.random.default_rng(0).normal(time, error).round(7), error)


def surveys():
    line, down = np.c_[np.arange(0, 96, 4.0), np.zeros(24)], np.arange(2, 40, 4.0)
    yield "layered", in_gradient(line[::4] + np.r_[1, 0], line, 2e-4)
    area = np.array([(x, y, 0) for x in range(0, 81, 20) for y in range(0, 81, 20)], float)
    yield "grid", in_gradient(area[[0, 4, 20, 24]] + np.r_[1, 1, 0], area, 2e-4)
    yield "crosswell", in_gradient(np.c_[0 * down, down], np.c_[0 * down + 20, down + 1], 5e-5)
    x, z = (axis.ravel() for axis in np.meshgrid(np.arange(1, 10) * 300.0, [500, 1000, 1500.0]))
    knots = np.arange(7) * 500.0, np.arange(6) * 400.0
    exact = jt.nip.synthesise(
        jt.nip.SplineModel(*knots, lambda _, z: 2000 + 0.5 * z, np.c_[x, z, 0 * x + 5])
    )
    yield "nip", exact.with_values(np.random.default_rng(0).normal(exact.values, exact.errors))


def store(made, stored):
    """Copy a result folder without its figures, and pack the checkpoint, which is padded."""
    shutil.copytree(made / "checkpoint", stored / "checkpoint", dirs_exist_ok=True)
    for path in stored.glob("checkpoint/*.npz"):
        np.savez_compressed(path, **dict(np.load(path)))
    for path in made.iterdir():
        if path.name in STORED:
            shutil.copy(path, stored)


def write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in sorted(set(lines))))


def main(target):
    target.mkdir(parents=True, exist_ok=True)
    write_lines(target / "interface.txt", [*describe.public_names(), *describe.commands()])
    with tempfile.TemporaryDirectory() as work:

        def run(line):
            subprocess.run([sys.executable, "-m", "jaxtomo", *line.split()], cwd=work, check=True)

        def record(name, method, options=""):
            run(f"invert {method}.csv --method {method} --out {name} {options}")
            store(Path(work, name), target / name)
            run(f"appraise {name} --resolution")
            run(f"forward {name}/model.nc {method}.csv --out {name}/forward.csv")
            run(f"export {name}/model.nc --out {name}/export.csv")
            write_lines(target / f"{name}_outputs.txt", describe.outputs(Path(work, name)))

        Path(work, "coarse.toml").write_text("mesh.spacing = 16\ngrid.vertical_spacing = 5\n")
        for method, picks in surveys():
            jt.write_picks(Path(work, f"{method}.csv"), picks)
            record(method, method, "--config coarse.toml" * (method == "grid"))
        line = jt.read_picks(Path(work, "layered.csv"))
        jt.write_picks(Path(work, "s.csv"), line.changed(time=1.8 * line.time, error=4e-4))
        Path(work, "holes.csv").write_text("x,depth,velocity\n40,2,1540\n40,6,1620\n40,10,1700\n")
        record("joint", "layered", JOINT)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
