"""First arrivals against fteikpy, on two grids to show that it has converged (extra `bench`).

Both programs sample the same continuous velocity, so the differences include our meshing.
"""

import numpy as np
from common import data, rms
from fteikpy import Eikonal2D
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

import jaxtomo as jt


def compare(name, velocity, model, sources, receivers, steps):
    picks = jt.Picks(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))
    ours = np.asarray(jt.traveltimes(model, picks))
    print(f"{name}: {np.isfinite(ours).sum()} of {len(picks)} picks modelled")
    (left, right), (top, base) = model.x_range, model.z_range
    for step in steps:
        x, z = np.meshgrid(
            np.arange(left + step / 2, right, step), np.arange(top + step / 2, base, step)
        )
        # Above the ground, velocity fades over 3 m: too quickly for a short cut to pay. At a sharp
        # step the solver would not converge, but stay 0.9 % early against a closed form.
        fade = np.clip(1 - (model.surface(x[0]) - z) / 3, 0.3, 1)
        solver = Eikonal2D(velocity(x, z) * fade, (step, step), (top, left))
        theirs = np.concatenate(
            [solver.solve(source[::-1])(receivers[:, ::-1]) for source in sources]
        )
        error = 100 * (ours / theirs - 1)
        print(
            f"  grid {step:g}: {rms(error):.3f} % rms, {error.min():.3f} to {error.max():.3f} %",
            flush=True,
        )


def marmousi():
    smooth = gaussian_filter(1 / np.load(data("models/marmousi.npy")).astype(float), 10)
    spline = RectBivariateSpline(10.0 * np.arange(300), 10.0 * np.arange(1000), 1 / smooth)

    def velocity(x, z):
        return spline(z, x, grid=False) if x.ndim == 1 else spline(z[:, 0], x[0])

    model = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 9990), (0, 2990), 30), velocity)
    sources = np.array([(525.0, 0), (3025, 0), (6025, 0), (9425, 0), (5025, 2000)])
    surface = np.c_[np.arange(100, 9900, 50), np.zeros(196)]
    well = np.c_[np.full(28, 7500), np.arange(100, 2900, 100)]
    compare(
        "Marmousi, smoothed over 100 m", velocity, model, sources, np.r_[surface, well], (5, 2.5)
    )


def valley():
    x = np.linspace(0, 200, 101)
    surface = jt.Interface(x, 22 * np.exp(-(((x - 80) / 16) ** 2)), kinks=True)

    def velocity(x, z):
        return (800 + 22 * z) * (1 - 0.5 * np.exp(-(((x - 140) / 14) ** 2) - ((z - 14) / 7) ** 2))

    model = jt.LayeredModel.from_mesh(
        jt.Mesh.equilateral((0, 200), (0, 80), 1.2), velocity, surface=surface
    )
    sources, receivers = (
        np.c_[x, surface(x)] for x in (np.array([6.0, 62, 102, 142, 194]), np.arange(4.0, 200, 4))
    )
    compare("Valley and slow zone", velocity, model, sources, receivers, (0.1, 0.05))


marmousi()
valley()
