"""The job with flags of -1, inverted for times that ask for a thicker and steeper first layer."""

import numpy as np
from common import data, describe

import jaxtomo as jt

start, picks = (
    jt.read_model(data("wide_angle/flags/v.in")),
    jt.read_picks(data("wide_angle/flags/tx.in")),
)
result = jt.invert(picks.changed(time=1.04 * np.asarray(jt.traveltimes(start, picks))), start)
print(describe(result))
x = np.linspace(1, 29, 15)
for name, model in (("start", start), ("result", result.model)):
    top, base = model.interface_depths(x)[:2]
    upper, lower, below = (model.velocity_at(x, z) for z in (top + 0.01, base - 0.01, base + 0.1))
    values = {
        "thickness": base - top,
        "gradient": (lower - upper) / (base - top - 0.02),
        "velocity below": below,
    }
    print(name, ", ".join(f"{key} {v.min():.4f} to {v.max():.4f}" for key, v in values.items()))
