"""The four cases of Trinks et al. (2005, section 3) on the crust data, with its figures 3 to 7.

Times come from shooting alone, as in the paper. Two variants of the adaptive case follow, which
show whether its mesh or its prior is what sets it apart from the fine case. The last figure
shows the gaps in a fan of case 3, and the rays that fill them.
"""

from dataclasses import replace

import numpy as np
from cmcrameri import cm
from common import OUT, crust_error, data, describe
from common.fans import draw_gaps
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import jaxtomo as jt


def case(side, *stages, refine=True, recentre=True):
    return jt.Settings(
        mesh=jt.MeshSettings(spacing=side, depth=40, shape="equilateral", rays_to_split=3),
        prior=jt.PriorSettings(shape="gaussian", nugget=1e-3),
        stages=tuple(
            jt.Stage(count, refine and number > 0, None, range_x, range_z, recentre=recentre)
            for number, (count, range_x, range_z) in enumerate(stages)
        ),
        start_velocity=(4, 8),
        forward="shooting",
    )


SHRINKING = (3, 20, 10), (7, 10, 5), (10, 3, 3)
CASES = {
    "1: 5 km": case(5, (20, 20, 10)),
    "2: 3 km": case(3, (20, 3, 3)),
    "3: 2 km": case(2, (20, 4, 4)),
    "4: 8, 4, 2 km": case(8, *SHRINKING),
}
VARIANTS = {
    "4, on the mesh of case 3": case(2, *SHRINKING, refine=False),
    "4, about the start": case(8, *SHRINKING, recentre=False),
}

picks, results = jt.read_picks(data("crust/picks.csv.gz")), {}
for name, settings in (CASES | VARIANTS).items():
    results[name] = result = jt.invert(picks, settings=settings)
    print(
        f"case {name}: {describe(result)}, velocity error {100 * crust_error(result.model):.2f} %",
        flush=True,
    )
results = {name: results[name] for name in CASES}
_, _, fixed, adaptive = results.values()
settings = CASES["4: 8, 4, 2 km"]
first, second, _ = settings.stages
halfway = jt.invert(
    picks, settings=replace(settings, stages=(first, replace(second, iterations=0)))
)

true = np.load(data("crust/true.npz"))
x, z, velocity = true["x"], true["z"], true["velocity"]
# The paper's filter is 10 km wide and 5 km high; those are taken as six standard deviations.
filtered = gaussian_filter(velocity, np.array([5, 10]) / 6 / (x[1] - x[0]))
start = 4 + z[:, None] / 10 + 0 * x
recovered = adaptive.model.velocity_at(x, z[:, None])


def panels(rows, columns, size, **options):
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def section(axes, title):
    axes.set(xlim=(0, 250), ylim=(40, 0), ylabel="Depth (km)", aspect=1)
    axes.set_title(title, loc="left")


figure, axes = panels(4, 1, (11, 8.5), sharex=True)
meshes = {
    "(a) Case 3": fixed.model.layers[0].mesh,
    "(b) Case 4, at the start": jt.Mesh.equilateral(adaptive.model.x_range, (0, 40), 8),
    "(c) Case 4, refined once": halfway.model.layers[0].mesh,
    "(d) Case 4, refined twice": adaptive.model.layers[0].mesh,
}
for one, (title, mesh) in zip(axes, meshes.items(), strict=True):
    one.triplot(*mesh.nodes.T, mesh.triangles, color="k", linewidth=0.3)
    section(one, f"{title}: {len(mesh.nodes)} nodes")
axes[-1].set_xlabel("Distance (km)")
figure.savefig(OUT / "figure3.png", dpi=110)

figure, axes = panels(4, 1, (11, 8), sharex=True)
titles = "(a) Case 3", "(b) Case 4", "(c) True, filtered", "(d) True"
images = fixed.model.velocity_at(x, z[:, None]), recovered, filtered, velocity
for one, title, image, result in zip(
    axes, titles, images, (fixed, adaptive, None, None), strict=True
):
    drawn = one.pcolormesh(x, z, image, cmap=cm.batlow, vmin=4, vmax=8.4)
    if result:
        one.contourf(
            x,
            z,
            result.model.sample(result.coverage, x, z[:, None]),
            [-1, 1e-9],
            colors="w",
            alpha=0.7,
        )
    section(one, title)
axes[-1].set_xlabel("Distance (km)")
figure.colorbar(drawn, ax=axes, label="Velocity (km/s)", shrink=0.6)
figure.savefig(OUT / "figure4.png", dpi=110)

figure, axes = panels(1, 1, (6, 4))
for name, result in results.items():
    steps = np.cumsum([entry.number > 0 for entry in result.history])
    axes.semilogy(steps, [entry.chi2 for entry in result.history], ".-", label=f"Case {name}")
axes.axhline(1, color="k", linewidth=0.5)
axes.set(xlabel="Iteration", ylabel="χ²", xticks=range(0, 21, 5))
axes.legend()
figure.savefig(OUT / "figure5.png", dpi=110)

CURVES = (
    (velocity, {"label": "True", "color": "0.5", "linestyle": ":"}),
    (filtered, {"label": "True, filtered", "color": "k", "linestyle": "--"}),
    (recovered, {"label": "Case 4", "color": "C3"}),
    (start, {"label": "Start", "color": "C0", "linestyle": "-.", "linewidth": 0.8}),
)
figure, axes = panels(1, 2, (7, 5), sharey=True)
for one, at in zip(axes, (100, 200), strict=True):
    for values, style in CURVES:
        one.plot(values[:, np.abs(x - at).argmin()], z, **style)
    one.set(title=f"x = {at} km", xlabel="Velocity (km/s)", ylim=(40, 0))
axes[0].set_ylabel("Depth (km)")
axes[0].legend()
figure.savefig(OUT / "figure6.png", dpi=110)

figure, axes = panels(4, 1, (9, 8), sharex=True)
for one, at in zip(axes, (2, 5, 10, 15), strict=True):
    for values, style in CURVES:
        one.plot(x, values[np.abs(z - at).argmin()], **style)
    one.set(title=f"z = {at} km", ylabel="Velocity (km/s)", xlim=(0, 250))
axes[-1].set_xlabel("Distance (km)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig(OUT / "figure7.png", dpi=110)

SOURCE, REACH = 10, 160
shot = picks[picks.sources[:, 0] == SOURCE]
first = jt.traveltimes(fixed.model, shot, two_point=False, forward="bending")
figure = draw_gaps(fixed.model, SOURCE, shot.receivers[:, 0], first, REACH)
figure.savefig(OUT / "ridges.png", dpi=90)
