"""Why the converted waves of one real instrument do not fit: its r.in gives no Poisson's ratio."""

import numpy as np
from common import data, rms

import jaxtomo as jt
from jaxtomo.layered.method import METHOD

model, picks = jt.read_model(data("obs/rayinvr/v.in")), jt.read_picks(data("obs/rayinvr/tx.in"))


def residuals(sediment, crust):
    ratios = [np.inf, sediment, sediment] + [crust] * (len(model.layers) - 3)
    layers = tuple(jt.LayerSettings(vp_vs=float(ratio)) for ratio in ratios)
    return picks.time - METHOD.predict(model, picks, jt.Settings(layers=layers)).predicted


def show(ratios):
    late = 1e3 * residuals(*ratios)
    reached = np.isfinite(late)
    print(f"Vp/Vs {np.round(ratios, 3)}: {reached.sum()} picks, {rms(late[reached]):.0f} ms rms")
    for code in np.unique(picks.extra["code"]):
        own = late[reached & (picks.extra["code"] == code)]
        print(f"  code {code}: mean {own.mean():.0f} ms, {rms(own):.0f} ms rms", flush=True)
    return late / 1e3


# Times are almost linear in the ratios. Long steps keep changes of branch out of the slopes.
ratios, steps = np.full(2, 3**0.5), np.diag([1.0, 0.1])
here = show(ratios)
slopes = np.array([here - residuals(*(ratios + step)) for step in steps]).T
known = np.isfinite(slopes).all(axis=1)
show(ratios + np.linalg.lstsq(slopes[known], here[known])[0] @ steps)
