"""Three deviated wells in beds that dip at 60°, with first arrivals from fteikpy (extra `bench`).

The ground is that of the demo, sampled on a 3-D grid. Later surveys have a slow zone. All are
inverted from files of deviation surveys, measured depths and horizon picks, with no other setting.
"""

import numpy as np
from common import OUT, describe, rms
from common.waves import CACHE
from fteikpy import Eikonal3D

import jaxtomo as jt
from jaxtomo.crosswell import CrosswellSettings, demo
from jaxtomo.crosswell.figures import Scene, sections_figure
from jaxtomo.crosswell.files.wells import parse_well_picks
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.picks.table import Overrides
from jaxtomo.plot import save_figure

CELL = 0.7
CENTRE, DROP = (12.0, 0.0, 305.0), 0.08
SHOTS = demo.SENSORS[::2]
FOLDER = OUT / "crosswell_wells"


def read_well_picks(path, wells):
    return parse_well_picks(PickFile.open(path, Overrides(), None), wells)


def in_beds(x, y, z):
    """A slow zone that follows the beds, as steam would."""
    across = (z - demo.relief(x, y) - CENTRE[2] + demo.relief(*CENTRE[:2])) / 10
    return np.exp(-(across**2) - ((x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2) / 20**2)


def compact(x, y, z):
    """One that cuts across them, and is narrower than a cubic can be."""
    return np.exp(
        -((x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2) / 10**2 - ((z - CENTRE[2]) / 14) ** 2
    )


def first_arrivals(name, velocity):
    """By source well (A, B), source, receiver well (B, C) and receiver."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        sensors = np.array([well.at(demo.SENSORS) for well in demo.WELLS.values()])
        low, high = sensors.min(axis=(0, 1)) - 5, sensors.max(axis=(0, 1)) + 5
        x, y, z = (np.arange(a + CELL / 2, b, CELL) for a, b in zip(low, high, strict=True))
        cells = velocity(x[:, None], y, z[:, None, None])
        solver = Eikonal3D(cells, (CELL,) * 3, low[[2, 0, 1]])
        receivers = sensors[1:].reshape(-1, 3)[:, [2, 0, 1]]
        sources = np.concatenate([demo.WELLS[well].at(SHOTS) for well in "AB"])[:, [2, 0, 1]]
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, [solver.solve(source)(receivers) for source in sources])
    return np.load(path).reshape(2, len(SHOTS), 2, -1)


def write(name, header, rows):
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return str(FOLDER / name)


def survey(name, velocity, seed):
    times = first_arrivals(name, velocity)
    times = times + np.random.default_rng(seed).normal(0, demo.ERROR, times.shape)
    rows = [
        ("AB"[a], SHOTS[i], "BC"[b], demo.SENSORS[j], time, demo.ERROR)
        for (a, i, b, j), time in np.ndenumerate(times)
        if a <= b
    ]
    header = "source_well,source_md,receiver_well,receiver_md,time,error"
    return read_well_picks(write(f"{name}.csv", header, rows), wells)


wells = write(
    "wells.csv",
    "well,md,inclination,azimuth,x,y,z",
    [
        (name, *station, *head)
        for name, (head, *angles) in demo.DEVIATIONS.items()
        for station in zip(demo.SURVEYED, *angles, strict=True)
    ],
)
tops = [(name, *point) for name, points in demo.horizon_picks().items() for point in points]
horizons = write("horizons.csv", "horizon,x,y,z", tops)
md = np.arange(245, 355, 0.25)
samples = [
    (name, *sample)
    for name, well in demo.WELLS.items()
    for sample in zip(md, demo.true_velocity(*well.at(md).T), strict=True)
]
logs = write("logs.csv", "well,md,velocity", samples)
settings = jt.Settings(crosswell=CrosswellSettings(horizons=horizons, wells=wells, logs=logs))

picks = survey("before", demo.true_velocity, 0)
joint = jt.invert(picks, None, settings, method="crosswell")
print(f"Joint: {describe(joint)}")
scene = Scene.of(joint)
save_figure(OUT / "crosswell_wells.png", sections_figure(scene, scene.velocity(joint.model)))
for pair, points in scene.panels.items():
    error = joint.model.velocity_at(*points) / demo.true_velocity(*points) - 1
    print(f"  {'-'.join('ABC'[well] for well in pair)}: {100 * rms(error):.2f} % rms")
points = np.concatenate(list(scene.panels.values()), axis=1)
true = demo.true_velocity(*points)
print(f"  all panels: {100 * rms(joint.model.velocity_at(*points) / true - 1):.2f} % rms")
print(f"  the best uniform model: {100 * true.std() / true.mean():.2f} % rms")
shares = np.random.default_rng(0).dirichlet(np.ones(3), 700).T
inner = sum(scene.layout.trace(well, 700) * shares[well] for well in range(3))
error = joint.model.velocity_at(*inner) / demo.true_velocity(*inner) - 1
print(f"  the volume within the wells: {100 * rms(error):.2f} % rms")

common = demo.WELLS["A"].at(np.linspace(250, 350, 400)).T
tied = [joint.model.velocity_at(*scene.panels[0, other][:, :, 0]) for other in (1, 2)]
print(f"At well A, the joint model's sections differ by {100 * rms(tied[0] / tied[1] - 1):.2f} %,")
error = joint.model.velocity_at(*common) / demo.true_velocity(*common) - 1
print(f"  and miss the truth by {100 * rms(error):.2f} % rms", flush=True)
apart = []
for other in "BC":
    own = (picks.extra["source_well"] == "A") & (picks.extra["receiver_well"] == other)
    apart.append(
        jt.invert(picks[own], None, settings, method="crosswell").model.velocity_at(*common)
    )
    error = apart[-1] / demo.true_velocity(*common) - 1
    print(f"  A-{other} alone misses it by {100 * rms(error):.2f} %")
print(f"  and those two differ by {100 * rms(apart[0] / apart[1] - 1):.2f} % rms", flush=True)

for zone in (in_beds, compact):
    name = zone.__name__
    slower = survey(
        name, lambda *at, zone=zone: demo.true_velocity(*at) * (1 - DROP * zone(*at)), 1
    )
    later = jt.invert(slower, joint.model)
    print(f"Slow zone {name}, from the first model: {describe(later)}")
    change = scene.change(later.model)
    save_figure(OUT / f"crosswell_{name}.png", sections_figure(scene, change))
    found, true = change.at(*points), -100 * DROP * zone(*points)
    core, far = true < 0.5 * true.min(), true > 0.01 * true.min()
    print(
        f"  where the zone is over half its strength: {found[core].mean():.1f} % (true "
        f"{true[core].mean():.1f} %); far from it {rms(found[far]):.2f} % rms; correlation "
        f"{np.corrcoef(found.ravel(), true.ravel())[0, 1]:.2f}"
    )
