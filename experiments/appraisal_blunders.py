"""The land demo with 5 % of its picks off by 20 errors, under the robust norm and without it.

Even seeds make blunders of both signs, and odd seeds late ones only, like skipped cycles.

    python experiments/appraisal_blunders.py [SEEDS]
"""

import re
import sys

import numpy as np
from common import OUT, rms

import jaxtomo as jt
from jaxtomo.layered.demo import land
from jaxtomo.plot import View

survey = land()
exact, error = np.asarray(jt.traveltimes(survey.truth, survey.picks)), survey.picks.error
ratios = []
for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 6):
    rng = np.random.default_rng(seed)
    clean = survey.picks.changed(time=rng.normal(exact, error))
    wrong = rng.permutation(len(clean))[: round(0.05 * len(clean))]
    time = clean.time.copy()
    time[wrong] += 20 * error[wrong] * (1 if seed % 2 else rng.choice([-1, 1], len(wrong)))
    spoilt = clean.changed(time=time)

    reference = jt.invert(clean, layers=2)
    robust = jt.invert(spoilt, settings=jt.Settings(norm="robust"), layers=2)
    results = [reference, robust, *([jt.invert(spoilt, layers=2)] if seed == 0 else [])]
    view = View.of(reference)
    x, z = (axis[view.ground] for axis in np.meshgrid(view.x, view.z))
    errors = [one.model.velocity_at(x, z) / survey.truth.velocity_at(x, z) - 1 for one in results]
    errors = [rms(one[np.isfinite(errors).all(axis=0)]) for one in errors]
    ratios.append(errors[1] / errors[0])

    robust.save(OUT / "blunders", title=f"Blunders, seed {seed}", uncertainty=False)
    page = (OUT / "blunders/report.html").read_text(encoding="utf-8")
    # An early blunder may leave a pick with no positive time, which is then set aside.
    tables = "".join(re.findall('<table id="(?:down-weighted|set-aside-picks)".*?</table>', page))
    listed = {int(number) - 1 for number in re.findall(r"<tr><td>(\d+)</td>", tables)}
    print(
        f"seed {seed}: velocity error {errors[0]:.2%} clean, {errors[1]:.2%} robust, ratio "
        f"{ratios[-1]:.2f}; the report lists {len(listed & set(wrong))} of {len(wrong)} blunders "
        f"and {len(listed - set(wrong))} others"
        + "".join(f"; least squares gives {one:.1%}" for one in errors[2:]),
        flush=True,
    )
again = jt.invert(spoilt, settings=jt.read_settings(OUT / "blunders/settings-used.toml"))
change = np.abs(again.model.host_parameters / robust.model.host_parameters - 1).max()
print(f"The last report's config gives the same model to {change:.0e}.")
print(f"Ratio: mean {np.mean(ratios):.2f}, worst {max(ratios):.2f}")
