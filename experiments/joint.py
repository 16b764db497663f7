"""What boreholes, S picks, a baseline and anisotropy add, on the known grounds.

    python experiments/joint.py [boreholes] [shear] [repeat] [anisotropic]

Lines are scored for 10 < x < 108 m, from 0.5 to 16 m below the surface, and the panel between two
holes from 3 m inside it. An error is the mean |log(found / true)|.
"""

import sys

import numpy as np
import xarray as xr
from common import OUT, data

import jaxtomo as jt


class Ground:
    def __init__(self, name):
        self.folder = data("grounds") / name
        self.true = dict(np.load(self.folder / "true.npz"))
        x, z = np.meshgrid(self.true["x"], self.true["z"])
        if "surface" in self.true:
            depth = z - self.true["surface"]
            self.window = (x > 10) & (x < 108) & (depth >= 0.5) & (depth <= 16)
        else:
            self.window = (np.minimum(x, x.max() - x) >= 3) & (np.minimum(z, z.max() - z) >= 3)
        self.points = {"x": xr.DataArray(x[self.window]), "z": xr.DataArray(z[self.window])}

    def picks(self, name):
        return jt.read_picks(self.folder / f"{name}.csv")

    def invert(self, name, picks, settings=None, **options):
        """Return the result, and its velocity.nc in the window."""
        result = jt.invert(picks, None, settings, layers="auto", **options)
        result.save(folder := OUT / f"{self.folder.name}-{name}")
        print(f"  {name}: chi2 {result.chi2:.2f}, {len(result.warnings)} warnings", flush=True)
        return result, xr.load_dataset(folder / "velocity.nc").interp(self.points)

    def score(self, found, name, true):
        true = np.broadcast_to(true, self.window.shape)[self.window]
        error, stated = np.abs(np.log(found[name] / true)), found[f"{name}_std"] / found[name]
        within = 100 * np.mean((error <= 2 * stated)[np.isfinite(error)])
        print(
            f"    {name}: error {100 * error.mean():.2f} %, at worst {100 * error.max():.1f} %; "
            f"stated {100 * stated.median():.2f} %; {within:.0f} % within two deviations"
        )


def correlation(found, true):
    known = np.isfinite(found := np.asarray(found))
    return np.corrcoef(found[known], true[known])[0, 1]


def boreholes(ground):
    logs = jt.read_boreholes(ground.folder / "boreholes.csv")
    for name, given in ("alone", None), ("with-logs", logs):
        found = ground.invert(name, ground.picks("picks"), boreholes=given)[1]
        ground.score(found, "velocity", ground.true["velocity"])


def shear(ground):
    p, s = (ground.true[name].astype(float) for name in ("velocity", "velocity_s"))
    for name, true in ("p", p), ("s", s):
        ground.score(ground.invert(name, ground.picks(name))[1], "velocity", true)
    found = ground.invert("both", ground.picks("p"), s_picks=ground.picks("s"))[1]
    for name, true in ("velocity", p), ("velocity_s", s), ("vp_vs", p / s):
        ground.score(found, name, true)


def repeat(ground):
    true, picks = ground.true, ground.picks("before")
    change = (true["velocity_after"] / true["velocity"] - 1)[ground.window]
    baseline, before = ground.invert("before", picks)
    apart = ground.invert("after-alone", ground.picks("after"))[1].velocity / before.velocity - 1
    print(f"    the change correlates at {correlation(apart, change):.2f}")

    # The second survey of unchanged ground has this program's times in the true model, new noise,
    # new trigger errors, and geophones that are up to 0.2 m from where they were.
    rng, surface = np.random.default_rng(0), jt.Interface(true["x"], true["surface"], kinks=True)
    mesh = jt.Mesh.lattice(true["x"], true["z"])
    model = jt.LayeredModel.from_mesh(mesh, 1000.0, surface=surface)
    model = jt.from_grid(model, true["x"], true["z"], true["velocity"].astype(float))
    shot, geophone = (
        np.unique(end[:, 0], return_inverse=True)[1] for end in (picks.sources, picks.receivers)
    )
    x = picks.receivers[:, 0] + rng.uniform(-0.2, 0.2, geophone.max() + 1)[geophone]
    again = picks.changed(receivers=np.c_[x, surface(x)])
    noise = rng.normal(0, picks.error) + rng.normal(0, 2e-4, shot.max() + 1)[shot]
    again = again.changed(time=jt.traveltimes(model, again) + noise)
    for name, later, wanted in ("after", ground.picks("after"), change), ("unchanged", again, 0):
        found = ground.invert(name, later, baseline=baseline)[1]
        values, stated = found.relative_difference.values, found.relative_difference_std.values
        if name == "after":
            print(f"    the change correlates at {correlation(values, change):.2f}")
        error = np.abs(values - wanted)
        within = np.mean((error < 2 * stated)[np.isfinite(error)])
        print(
            f"    its error is {100 * np.sqrt(np.nanmean(error**2)):.2f} % rms; stated "
            f"{100 * np.nanmedian(stated):.2f} %; {100 * within:.0f} % within two deviations"
        )


def anisotropic(ground):
    true = ground.true
    ground.score(ground.invert("ignored", ground.picks("picks"))[1], "velocity", true["velocity"])
    for method in "layered", "crosswell":
        for name, ratio in ("picks", true["ratio"]), ("isotropic", 1.0):
            arguments = f"{name}-{method}", ground.picks(name), jt.Settings(anisotropy=True)
            found = ground.invert(*arguments, method=method)[1]
            ground.score(found, "velocity", true["velocity"])
            ground.score(found, "anisotropy", ratio)


for case in boreholes, shear, repeat, anisotropic:
    if case.__name__ in (sys.argv[1:] or [case.__name__]):
        print(case.__name__)
        case(Ground(case.__name__))
