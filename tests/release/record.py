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

STORED = "model.nc", "residuals.csv", "settings-used.toml", "summary.json"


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


def write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in sorted(set(lines))))


def main(target):
    target.mkdir(parents=True, exist_ok=True)
    write_lines(target / "interface.txt", [*describe.public_names(), *describe.commands()])
    with tempfile.TemporaryDirectory() as work:

        def run(line):
            subprocess.run([sys.executable, "-m", "jaxtomo", *line.split()], cwd=work, check=True)

        for method, picks in surveys():
            made, stored = Path(work, method), target / method
            jt.write_picks(Path(work, f"{method}.csv"), picks)
            run(f"invert {method}.csv --method {method} --out {method}")
            shutil.copytree(made / "checkpoint", stored / "checkpoint", dirs_exist_ok=True)
            for name in STORED:
                shutil.copy(made / name, stored)
            run(f"appraise {method} --resolution")
            run(f"forward {method}/model.nc {method}.csv --out {method}/forward.csv")
            run(f"export {method}/model.nc --out {method}/export.csv")
            write_lines(target / f"{method}_outputs.txt", describe.outputs(made))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
