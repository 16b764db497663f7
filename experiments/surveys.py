"""Invert the larger surveys with defaults: `python experiments/surveys.py NAME`."""

import sys

from common import OUT, crust_error, data, describe, marine_errors, show

import jaxtomo as jt

SURVEYS = {
    "crosshole": ("crosshole/arrenaes_13.csv", None),
    "crust": ("crust/picks.csv.gz", None),
    "marine": ("marine/picks.csv.gz", "marine/start.v.in"),
    "obs": ("obs/picks.csv.gz", "obs/rayinvr/v.in"),
    "tomo2d": ("obs/tomo2d/ttimes_st30_50_ph5_8_10.dat", "obs/tomo2d/smesh_init_vpfd41_P.dat"),
}

if len(sys.argv) != 2 or sys.argv[1] not in SURVEYS:
    sys.exit(f"Name one of: {', '.join(SURVEYS)}.")
name = sys.argv[1]
picks, start = SURVEYS[name]
result = jt.invert(jt.read_picks(data(picks)), start and jt.read_model(data(start)), progress=show)
result.save(OUT / name)
print(describe(result))
if name == "crust":
    print(f"velocity error: {100 * crust_error(result.model):.2f} %")
if name == "marine":
    print(f"depth errors: {marine_errors(result.model)} m")
