"""Duveneck's blocky example, with his figures 7 and 8, in a model like his.

Reflection times come from the layered tracer, and the CRS operator is fitted to them.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import OUT, describe
from scipy.optimize import least_squares

import jaxtomo as jt
from jaxtomo import nip
from jaxtomo.drawing.colours import colour_map

VELOCITIES = [2000, 2400, 2750, 3150, 3600, 4100, 4500]
APERTURE = 150.0  # m, on each side of a pick


def bump(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2))


def true_model():
    x = np.linspace(-1500, 8500, 41)
    depths = [
        560 + 0.015 * x - 60 * bump(x, 3000, 1700),
        1080 + 0.02 * x - 190 * bump(x, 3000, 1600),
        1650 + 0.02 * x - 330 * bump(x, 3100, 1600) + 90 * bump(x, 5800, 1400),
        2250 - 430 * bump(x, 3200, 1700) + 130 * bump(x, 5900, 1500),
        2900 - 0.05 * x - 200 * bump(x, 3200, 2000),
        3300 + 0 * x,
    ]
    return jt.layer_cake((x[0], x[-1]), [*(jt.Interface(x, z) for z in depths), 3800], VELOCITIES)


def reflections(model):
    """Midpoint, half offset, reflector and time. They are kept: the tracer compiles slowly."""
    path = OUT / "nip_blocky_times.npy"
    if not path.exists():
        grid = np.meshgrid(np.arange(200.0, 8100, 100), np.arange(1, 21) * 100.0, np.arange(1, 7))
        shot, offset, layer = (axis.ravel() for axis in grid)
        shot, offset, layer = (a[shot - offset > -1200] for a in (shot, offset, layer))
        ends = (np.c_[x, 0 * x] for x in (shot, shot - offset))
        geometry = jt.Picks(*ends, phase=[f"{n}.2" for n in layer])
        np.save(path, [shot - offset / 2, offset / 2, layer, jt.traveltimes(model, geometry)])
    return np.load(path)


def crs_attributes(shift, half, time):
    """t0, the angle and R_NIP of the hyperbolic CRS operator that fits these times best."""
    v0 = VELOCITIES[0]

    def misfit(guess):
        t0, slope, normal, moveout = guess
        return np.sqrt((t0 + slope * shift) ** 2 + normal * shift**2 + moveout * half**2) - time

    guess = [time.min(), 0, 0, 4 / v0**2]
    t0, slope, _, moveout = least_squares(misfit, guess, x_scale=[1, 1e-3, 1e-6, 1e-6]).x
    angle = np.arcsin(v0 * slope / 2)
    return t0, np.degrees(angle), 2 * t0 * np.cos(angle) ** 2 / (v0 * moveout)


def stacked_picks(model):
    """504 picks, and the reflector of each."""
    midpoint, half, layer, time = reflections(model)
    rows = []
    for reflector in range(1, 7):
        for x in np.linspace(200, 6800, 84):
            near = (layer == reflector) & (np.abs(midpoint - x) <= APERTURE) & np.isfinite(time)
            rows.append((reflector, x, *crs_attributes(midpoint[near] - x, half[near], time[near])))
    reflector, *columns = np.transpose(rows)
    return nip.Attributes(*columns, VELOCITIES[0]), reflector.astype(int)


def depth_errors(model, reflector, points):
    """Per cent of their depth by which points lie above or below their own interfaces."""
    true = model.interface_depths(points[:, 0])[reflector, np.arange(len(points))]
    return 100 * np.abs(points[:, 1] / true - 1)


def summary(errors):
    return f"median {np.median(errors):.2f} %, 90th percentile {np.percentile(errors, 90):.2f} %"


def draw(model, result, clouds):
    x, z = np.linspace(0, 7000, 500), np.linspace(0, 3600, 300)
    figure, panels = plt.subplots(
        2, 2, figsize=(10, 5.6), sharex=True, sharey=True, layout="constrained"
    )
    style = {"cmap": colour_map("roma"), "vmin": 1800, "vmax": 4600, "extent": (0, 7000, 3600, 0)}
    for axes, shown in zip(panels.flat, (result.model, result.model, model), strict=False):
        image = axes.imshow(shown.velocity_at(x, z[:, None]), **style)
    for ray in list(result.rays.values())[::2]:
        panels[0, 0].plot(*ray.T, "k", lw=0.2)
    centre, dip = result.model.points[:, :2].T, np.radians(result.model.points[:, 2])
    ends = centre[:, None] + np.array([np.cos(dip), np.sin(dip)])[:, None] * [[-30], [30]]
    for axes in panels[0, 1], panels[1, 0]:
        axes.plot(*ends, "k", lw=0.9)
    panels[1, 1].plot(x, model.interface_depths(x)[1:7].T, color="0.7", lw=0.8)
    panels[1, 1].plot(clouds[..., 0], clouds[..., 1], "k.", ms=1.6, mew=0)
    panels[1, 1].set(xlim=(0, 7000), ylim=(3600, 0), aspect=1)
    titles = (
        "Result, with every second normal ray",
        "Result, with dip bars",
        "True model, with the same dip bars",
        "Reflection points for five realisations of noise",
    )
    for axes, title in zip(panels.flat, titles, strict=True):
        axes.set_title(title, size=10)
        axes.set(xlabel="Distance (m)", ylabel="Depth (m)")
        axes.label_outer()
    figure.colorbar(image, ax=panels, label="Velocity (m/s)", shrink=0.6)
    figure.savefig(OUT / "nip_blocky.png", dpi=100)


model = true_model()
picks, reflector = stacked_picks(model)
start = nip.SplineModel(np.arange(15) * 500.0, np.arange(13) * 300.0, lambda _, z: 2000 + z * 2 / 3)
for name, given in ("No start", None), ("15 × 13 knots", start):
    result = jt.invert(picks, given)
    print(f"{name}: {describe(result)}")
    print(f"  depth error: {summary(depth_errors(model, reflector, result.model.points))}")

# The weights are chosen on a sixth realisation, since they depend on the noise.
noisy = np.random.default_rng(0).normal(picks.values, picks.errors, (6, len(picks), 4))
inversion = jt.Inversion.of(picks.with_values(noisy[5]), start)
fits = jax.vmap(inversion)(noisy[:5])
clouds = np.asarray(fits.model.points)
errors = np.array([depth_errors(model, reflector, points) for points in clouds])
print(f"Noise of eq. 14: chi2 {np.round(fits.chi2, 2)}, steps {fits.steps}")
print(f"  picks modelled: {np.isfinite(fits.predicted[..., 0]).sum(axis=1)}")
print(f"  depth error: {summary(errors)}")
spread = [np.median(clouds[:, reflector == n, 1].std(axis=0, ddof=1)) for n in range(1, 7)]
print(f"  scatter in depth, by reflector: {np.round(spread)} m")
draw(model, result, clouds)
