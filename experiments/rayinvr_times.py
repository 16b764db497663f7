"""Times in two RAYINVR models against those of RAYINVR's own dense fans."""

import numpy as np
from common import data, rms

import jaxtomo as jt
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.survey import plan

for model_file, times_file in (
    ("marine/true.v.in", "marine/exact.csv.gz"),
    ("obs/rayinvr/v.in", "obs/rayinvr_times.csv.gz"),
):
    model, picks = jt.read_model(data(model_file)), jt.read_picks(data(times_file))
    forward = Forward.of(model, plan(model, picks))
    solution = solve(forward, model_state(model, forward.frame))
    time, is_ray = (np.asarray(a)[: len(picks)] for a in (solution.time, solution.is_ray))
    reached = np.isfinite(time)
    difference, is_ray = 1e3 * (time - picks.time)[reached], is_ray[reached]
    print(
        f"{model_file}: {reached.sum()} of {len(picks)} modelled, {rms(difference):.2f} ms rms, "
        f"median difference {np.median(np.abs(difference)):.2f} ms"
    )
    for word, large in (("earlier", difference < -10), ("later", difference > 10)):
        print(
            f"  {large.sum()} over 10 ms {word}, of which {np.sum(large & ~is_ray)} are bent paths "
            f"in a shadow; at most {np.abs(difference[large]).max(initial=0):.0f} ms"
        )
