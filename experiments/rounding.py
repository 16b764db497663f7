"""How far rounding moves the choice of structure on the field lines.

    python experiments/rounding.py [NAME ...]

Each line is inverted four times, with its times changed at random by 1e-7 of their values.
"""

import sys

import numpy as np
from common import data

import jaxtomo as jt

LINES = "koenigsee", "L1", "L8", "rst", "field_example_02", "GESP19LP1"

for name in sys.argv[1:] or LINES:
    picks = jt.read_picks(data(f"lines/split/{name}.train.csv"))
    for seed in range(4):
        time = picks.time * np.random.default_rng(seed).normal(1, 1e-7, len(picks))
        structures = jt.invert(picks.changed(time=time), layers="auto").structures
        shares = ", ".join(f"{one.name} {one.probability:.2f}" for one in structures)
        print(f"{name:18}{shares}", flush=True)
