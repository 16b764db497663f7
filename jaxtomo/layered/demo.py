"""A land line and a marine survey."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.inversion.prepare import prepare
from jaxtomo.layered.method import METHOD
from jaxtomo.layered.model.cake import layer_cake
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.view import View
from jaxtomo.protocol.demo import Synthetic, observe


def land() -> Synthetic:
    """Simulate first arrivals of 15 shots at 60 geophones, over a trough in bedrock, in metres."""
    x = np.arange(-2.0, 121, 2)
    hills = -np.round(102 + 2.2 * np.sin(x / 15 + 0.6) + 0.03 * x, 2)
    surface = Interface(x, hills, kinks=True)
    rock = Interface(x, hills + 5.5 + 6.5 * _bump(x, 68, 14) + 0.6 * np.sin(x / 6))
    mesh = Mesh.lattice(x, hills + 55 * np.linspace(0, 1, 16)[:, None] ** 1.8)
    soil = Layer(mesh, lambda x, z: (500 + 25 * (z - surface(x))) * (1 + 0.04 * np.sin(x / 11)))
    bedrock = Layer(mesh, lambda x, z: 2400 + 10 * (z - surface(x)))
    truth = LayeredModel((soil, bedrock), (surface, rock, Interface(x, hills + 55, kinks=True)))
    ends = np.meshgrid(np.arange(3.0, 118, 8), x[1:-1], indexing="ij")
    sources, receivers = (np.c_[end.ravel(), surface(end.ravel()).round(3)] for end in ends)
    return Synthetic(observe(METHOD, truth, Picks(sources, receivers, error=0.0004)), truth)


def marine() -> Synthetic:
    """Simulate 20 shots into a 6 km streamer, over two sediments and a basement high, in km."""
    x = np.linspace(0, 20, 41)
    seafloor = Interface(x, 0.8 + 0.012 * x + 0.04 * np.sin(x / 2.5), fixed=True)
    horizon = Interface(x, 1.6 + 0.01 * x - 0.12 * _bump(x, 9, 3))
    basement = Interface(x, 2.6 - 0.35 * _bump(x, 8.5, 2) + 0.2 * _bump(x, 13, 1.8))

    def cake(bases: list, velocities: list) -> LayeredModel:
        model = layer_cake((0, 20), [seafloor, *bases, 5], [1.5, *velocities])
        water = Layer(model.layers[0].mesh, 1.5, vp_vs=np.inf, fixed=True)
        return model.changed(layers=(water, *model.layers[1:]))

    truth = cake([horizon, basement], [(1.7, 2.1), (2.4, 2.9), (4.4, 5.8)])
    start = cake([1.7, 2.55], [(1.75, 2.0), (2.5, 2.75), (4.6, 5.6)])

    offsets = np.arange(2, 61) / 10
    ranges = {"2.2": (0, 3.5), "3.2": (0, 4.5), "3.1": (3.8, 6), "4.1": (3.8, 6)}
    rows = [
        (shot, shot - offset, phase)
        for shot in np.arange(20) * 0.7 + 6.4
        for phase, (near, far) in ranges.items()
        for offset in offsets[(offsets >= near) & (offsets <= far)]
    ]
    shot, group, phase = zip(*rows, strict=True)
    depth = np.full(len(rows), 0.01)
    sources, receivers = (np.c_[np.round(end, 3), depth] for end in (shot, group))
    geometry = Picks(sources, receivers, error=0.004, phase=phase)
    # The true model is meshed as the start will be, so that one compiled tracer serves both.
    truth = prepare(truth, geometry, CommonSettings())[0]
    return Synthetic(observe(METHOD, truth, geometry), truth, start)


def compare(result: BaseResult, truth: LayeredModel) -> Iterator[str]:
    """Say in plain lines how far the result is from `truth`, where the ground is sampled."""
    view = View.of(result)
    ground, model = view.ground, view.model
    x, z = (axis[ground] for axis in np.meshgrid(view.x, view.z))
    # An rms would measure only the sliver between a true interface and the one that was found.
    error = np.abs(np.log(model.velocity_at(x, z) / truth.velocity_at(x, z)))
    yield f"Velocity error in the sampled ground: {100 * error.mean():.1f} % on average"
    if len(model.layers) != len(truth.layers):
        return
    for number, curve in enumerate(model.interfaces[1:-1], 1):
        if not curve.fixed.all():
            depth = curve(view.x)
            row = np.minimum(np.searchsorted(view.z, depth), len(view.z) - 1)
            seen = ground[row, np.arange(len(view.x))]
            metres = (depth - truth.interfaces[number](view.x))[seen] * 1000 / view.units.kilometre
            size = float(f"{_rms(metres):.2g}")
            yield f"Depth error of the base of layer {number}: {size:g} m rms"


def _bump(x: Float[np.ndarray, " point"], centre: float, width: float) -> np.ndarray:
    return np.exp(-(((x - centre) / width) ** 2))


def _rms(values: Float[np.ndarray, " point"]) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


SURVEYS = {"land": land, "marine": marine}
