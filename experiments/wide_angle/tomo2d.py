"""Times in tomo2d's starting model against tomo2d's own.

Each of our paths is timed again by quadrature in the file's own bilinear mesh. By Fermat's
principle, a path that is quicker there than tomo2d's time shows that tomo2d missed the least time.
"""

import numpy as np
from common import OUT, data, rms
from scipy.interpolate import RegularGridInterpolator

import jaxtomo as jt
from jaxtomo.layered.forward.paths import some_rays
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.survey import plan

mesh = data("obs/tomo2d/smesh_init_vpfd41_P.dat")
table = np.loadtxt(data("obs/tomo2d/start_times.csv"), delimiter=",", skiprows=1)
picks = jt.Picks(
    table[:, :2], table[:, 2:4], table[:, 5], phase=np.where(table[:, 4], "f1", "first")
)
numbers = np.array(mesh.read_text().split(), float)
nx, nz = numbers[:2].astype(int)
head, x, floor, below, velocity = np.split(numbers, np.cumsum([4, nx, nx, nz]))
ground = RegularGridInterpolator(
    (x, below), velocity.reshape(nx, nz), bounds_error=False, fill_value=None
)


def retimed(path):
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T))]
    middles = along[-1] * (np.arange(100_000) + 0.5) / 100_000
    at, z = (np.interp(middles, along, axis) for axis in path.T)
    depth = z - np.interp(at, x, floor)
    return along[-1] * np.mean(1 / np.where(depth < -1e-4, head[2], ground((at, depth))))


model = jt.read_model(mesh)
forward = Forward.of(model, plan(model, picks, two_point=True))
solution, rows = solve(forward, model_state(model, forward.frame)), np.arange(len(picks))
ours = np.asarray(solution.time)[: len(picks)]
paths = some_rays(model, forward, solution, rows, rows[np.isfinite(ours)][::5])
for phase in np.unique(picks.phase):
    own = (picks.phase == phase) & np.isfinite(ours)
    late = 1e3 * (picks.time - ours)[own]
    print(
        f"{phase}: {own.sum()} of {np.sum(picks.phase == phase)} modelled. tomo2d is later by "
        f"{late.mean():.1f} ms on average, {rms(late):.1f} ms rms; least, 5, 50, 95 % and most: "
        f"{np.percentile(late, [0, 5, 50, 95, 100]).round(1)}"
    )
    some = [row for row in paths if own[row]]
    again = np.array([retimed(paths[row]) for row in some])
    print(
        f"  {len(some)} of our paths, timed again: {1e3 * rms(again - ours[some]):.2f} ms rms from "
        f"our times, and {np.sum(again < picks.time[some])} are quicker than tomo2d's"
    )
    for near, far in (0, 10), (10, 30), (30, 60), (60, 120), (120, 400):
        if len(part := late[(picks.distance[own] > near) & (picks.distance[own] <= far)]):
            print(f"  {near} to {far} km: {len(part)} picks, median {np.median(part):.1f} ms")
np.savetxt(OUT / "tomo2d_times.csv", np.c_[table, ours], delimiter=",")
