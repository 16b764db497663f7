"""Random near-surface grounds, and their first arrivals from an eikonal solver (fteikpy).

The lines are 120 m long and level. Each ground is a dict like the .npz files of the known grounds.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

import jaxtomo as jt

KINDS = "bedrock", "valley", "step", "water_table", "transition", "weathering", "patches"
_CELL = 0.125


def ground(kind, sparse, rng):
    """Draw a ground. That of a `sparse` survey is mottled."""
    x, z = np.arange(-8, 128, _CELL) + _CELL / 2, np.arange(0, 45, _CELL)[:, None] + _CELL / 2

    def waves(*lengths):
        shape = (len(z), len(x))[-len(lengths) :]
        values = gaussian_filter(rng.standard_normal(shape), np.array(lengths) / _CELL, mode="wrap")
        return (values - values.mean()) / values.std()

    top = rng.uniform(4, 10) * np.exp(0.2 * waves(rng.uniform(5, 10)))
    soil = (rng.uniform(330, 650) + rng.uniform(5, 40) * z) * np.exp(0.06 * waves(8))
    rock = (rng.uniform(2000, 4000) + rng.uniform(0, 25) * z) * np.exp(0.04 * waves(12))
    if kind == "valley":
        top = top + rng.uniform(4, 7) * np.exp(-(((x - rng.uniform(35, 85)) / 10) ** 2))
    if kind == "step":
        top = top + rng.uniform(3, 5) * (x > rng.uniform(35, 85))
    if kind == "water_table":
        top, rock = top + 6, rock + 1000
        soil = np.where(z > rng.uniform(2.5, 5) + 0.3 * waves(15), 1550 + 10 * z, soil)
    share = z > top
    if kind == "transition":
        share = np.clip((z - top) / rng.uniform(4, 8) + 0.5, 0, 1)
        share = share**2 * (3 - 2 * share)
    if kind in ("weathering", "patches"):
        share = 1 - np.exp(-((z / (1.6 * top)) ** rng.uniform(1, 1.6)))
    velocity = (1 - share) * soil + share * rock
    velocity *= np.exp((0.12 if kind == "patches" else 0.05 * sparse) * waves(1.5, 4))
    sharp = kind not in ("transition", "weathering", "patches")
    depth = top if sharp else np.nan * top
    return {"x": x, "z": z[:, 0], "surface": 0 * x, "velocity": velocity, "rock_depth": depth}


def survey(true, sparse, rng):
    """Shoot 16 shots into 60 geophones, or if `sparse` 7 into 24, with trigger errors."""
    from fteikpy import Eikonal2D  # The known grounds are scored without it.

    shots = np.linspace(-1, 119, 7 if sparse else 16)
    geophones = np.arange(1.5, 119, 5) if sparse else np.arange(0.5, 119, 2)
    solver = Eikonal2D(true["velocity"], (_CELL, _CELL), (0.0, -8.0))
    at = np.c_[0 * geophones, geophones]
    time = np.array([solver.solve((0.0, shot))(at) for shot in shots])
    error = 3e-4 + 0.005 * time
    time = rng.normal(time, error) + sparse * rng.normal(0, 4e-4, (len(shots), 1))
    ends = (np.c_[a.ravel(), 0 * a.ravel()] for a in np.meshgrid(shots, geophones, indexing="ij"))
    return jt.Picks(*ends, time.ravel(), error.ravel())


def random(seed, names=()):
    """Yield the name, the picks and the ground of each kind, dense and sparse, or of `names`."""
    for number, kind in enumerate(KINDS):
        for sparse in (False, True):
            if (name := f"{kind}_{1 + sparse}") in (names or [name]):
                rng = np.random.default_rng([seed, number, sparse])
                true = ground(kind, sparse, rng)
                yield name, survey(true, sparse, rng), true


def window(true):
    """Return x, z and the velocity where a result is scored."""
    x, z = np.meshgrid(true["x"], true["z"])
    inside = (x > 10) & (x < 108) & (z - true["surface"] >= 0.5) & (z - true["surface"] <= 16)
    return x[inside], z[inside], true["velocity"][inside]
