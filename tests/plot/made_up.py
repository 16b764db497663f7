"""Results built without tracing a ray, for the tests of figures, files and the command line."""

import numpy as np

import jaxtomo as jt
from jaxtomo.inverse.stages import Iteration, StagePrior


def result_of(model, picks, depth=0.2):
    """Rays that sag by `depth` times their length, and times that miss by half an error."""
    share = np.linspace(0, 1, 17)[:, None]
    status = picks.status
    ends = np.stack([picks.sources, picks.receivers])[..., [0, -1]]
    rays = {
        int(row): (1 - share) * ends[0, row]
        + share * ends[1, row]
        + 4 * share * (1 - share) * [0, depth * picks.distance[row]]
        for row in np.flatnonzero(status == jt.Status.OK)
    }
    return jt.Result(
        model=model,
        picks=picks,
        predicted=np.where(status == jt.Status.OK, picks.time + picks.error / 2, np.inf),
        status=status,
        coverage=tuple(np.ones(len(layer.mesh.nodes)) for layer in model.layers),
        rays=rays,
        history=(Iteration(1, 0, 9.0, 0.003, len(rays), 10), Iteration(1, 1, 0.25, 5e-4, 7, 10)),
        settings=jt.Settings(stages=(jt.Stage(3),), layers=(jt.LayerSettings(vp_vs=np.inf),)),
        priors=(StagePrior(1.0, {"layer 1": np.float64(0.3)}, {"layer 1": (30.0, 5.0)}),),
        notes=("A note.",),
        seconds=1.5,
    )


def pairs(sources, receivers, velocity, error, **columns):
    """A pick for every source and receiver, at one apparent velocity."""
    a, b = np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1))
    return jt.Picks(a, b, np.linalg.norm(a - b, axis=1) / velocity, error, **columns)


def land():
    """In metres, on a slope. Three picks are at zero offset."""
    model = jt.layer_cake((0, 100), [-40], [(400, 3000)], surface=[(0, -100), (100, -110)])
    geophones = np.c_[np.arange(0, 101, 5), -100 - np.arange(0, 101, 5) / 10]
    return result_of(model, pairs(geophones[::10], geophones, 1500, 0.001))


def marine():
    """In kilometres: 400 shots into two instruments, and a floating reflector."""
    model = jt.layer_cake((0, 200), [2, 6, 30], [1.5, (2, 4), (6, 7)], vp_vs=[np.inf, 2, 1.8])
    model = model.changed(reflectors=[jt.Interface([60, 120], [10, 12])])
    shots = np.c_[np.linspace(5, 195, 400), np.full(400, 0.01)]
    phase = np.resize(["3.1", "P$m_$P"], 800)
    return result_of(model, pairs(shots, [(50, 2), (150, 2)], 5.8, 0.05, phase=phase), 0.08)


def crosshole():
    """Radar between two boreholes, in metres and seconds."""
    model = jt.layer_cake((-1, 6), [14], [1.4e8])
    z = np.arange(1.0, 12)
    return result_of(model, pairs(np.c_[0 * z, z], np.c_[0 * z + 5, z], 1.4e8, 1e-9), 0)
