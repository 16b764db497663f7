"""How often the true velocity lies within two posterior standard deviations.

Each survey's ground is drawn from a prior, by a dense Cholesky factor that shares no code with the
inversion. It is inverted twice: with that prior given, and with the prior left to the picks.

    python experiments/appraisal_calibration.py [SURVEYS [DEVIATION]]
"""

import sys

import common  # noqa: F401
import numpy as np
from scipy.spatial.distance import cdist

import jaxtomo as jt
from jaxtomo import appraisal

surveys = int(sys.argv[1]) if len(sys.argv) > 1 else 20
deviation = float(sys.argv[2]) if len(sys.argv) > 2 else 0.15
RANGES, ERROR = (40, 10), 0.0005

mesh = jt.Mesh.lattice(np.arange(-2.0, 97, 2), 36 * np.linspace(0, 1, 20) ** 1.4)
start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 600 + 60 * z)
shots, geophones = (x.ravel() for x in np.meshgrid(np.arange(3.0, 94, 8), np.arange(0.0, 95, 2)))
geometry = jt.Picks(np.c_[shots, 0 * shots], np.c_[geophones, 0 * shots], error=ERROR)
factor = deviation * np.linalg.cholesky(np.exp(-3 * cdist(*[mesh.nodes / RANGES] * 2)))
prior = jt.PriorSettings("exponential", deviation, *RANGES)
cases = {"given": jt.Settings(prior=prior, noise=1, statics=False), "chosen": jt.Settings()}

scores = {name: [] for name in cases}
for seed in range(surveys):
    rng = np.random.default_rng(seed)
    truth = start.host_parameters * np.exp(factor @ rng.standard_normal(len(factor)))
    times = np.asarray(jt.traveltimes(start.with_parameters(truth), geometry))
    picks = geometry.changed(time=rng.normal(times, ERROR))
    for name, settings in cases.items():
        result = jt.invert(picks, start, settings)
        score = (truth - result.model.host_parameters) / appraisal.posterior(result).deviation
        scores[name].append(score := score[result.coverage[0] > 0])
        share = np.mean(np.abs(score) < 2)
        print(f"survey {seed + 1}, prior {name}: chi2 {result.chi2:.2f}, {share:.1%}", flush=True)

for name, each in scores.items():
    shares, score = [np.mean(np.abs(one) < 2) for one in each], np.concatenate(each)
    print(
        f"Prior {name}: {np.mean(np.abs(score) < 2):.1%} of {len(score):,} sampled nodes within "
        f"two deviations ({min(shares):.1%} to {max(shares):.1%} by survey), "
        f"{np.mean(np.abs(score) < 1):.1%} within one, mean error {score.mean():+.2f} deviations"
    )
