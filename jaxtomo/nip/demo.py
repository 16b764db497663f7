"""A synthetic survey of picks on a stacked section, with their CRS attributes."""

from collections.abc import Iterator

import numpy as np

from jaxtomo.core.status import Status
from jaxtomo.inverse.result import BaseResult
from jaxtomo.nip.forward.points import synthesise
from jaxtomo.nip.model import SplineModel
from jaxtomo.protocol.demo import Synthetic


def nip() -> Synthetic:
    """Build a survey of seven reflectors over a fast anticline beside a slow lens, in metres."""

    def uplift(x: np.ndarray) -> np.ndarray:
        return 0.22 * np.exp(-(((x - 4900) / 1500) ** 2))

    def velocity(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        lens = np.exp(-(((x - 2200) / 1000) ** 2) - ((z - 1100) / 450) ** 2)
        return 1900 + 0.62 * z * (1 + 1.6 * uplift(x)) - 330 * lens

    x, level = np.meshgrid(np.linspace(400, 7600, 72), np.arange(1, 8) * 420.0)
    z = level * (1 - uplift(x) + 1.5e-5 * (x - 4000))
    dip = np.degrees(np.arctan(np.gradient(z, x[0], axis=1)))
    points = np.c_[x.ravel(), z.ravel(), dip.ravel()]
    truth = SplineModel(np.arange(33) * 250.0, np.arange(-1, 15) * 250.0, velocity, points)
    exact = synthesise(truth)
    noisy = exact.with_values(np.random.default_rng(0).normal(exact.values, exact.errors))
    columns = {"x": 1, "time": 4, "angle": 2, "radius": 1, "v0": 0}
    picks = noisy.changed(**{name: getattr(noisy, name).round(n) for name, n in columns.items()})
    return Synthetic(picks, truth.with_points(points, picks))


def compare(result: BaseResult, truth: SplineModel) -> Iterator[str]:
    """Say in plain lines how far the result is from `truth`."""
    x, z = np.concatenate(list(result.rays.values())).T
    error = result.model.velocity_at(x, z) / truth.velocity_at(x, z) - 1
    yield f"Velocity error along the rays: {100 * np.sqrt(np.mean(error**2)):.1f} % rms"
    found, true = (np.asarray(m.points)[result.status == Status.OK] for m in (result.model, truth))
    dip = np.radians(true[:, 2])
    across = np.abs(np.sum((found - true)[:, :2] * np.c_[-np.sin(dip), np.cos(dip)], axis=1))
    yield (
        f"Distance of the reflection points from their reflectors: {np.median(across):.0f} m, or "
        f"{100 * np.median(across / true[:, 1]):.1f} % of their depth, in the median"
    )


SURVEYS = {"nip": nip}
