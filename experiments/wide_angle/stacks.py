"""Head waves, multiples and conversions in awkward stacks, against their closed forms."""

import sys

import common  # noqa: F401
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt
from tests.layered.stacks import WIDTH, Stack

PHASES = {
    "head waves": ["P1d P2h P1u", "P1d P2d P3h P2u P1u", "P1d P2d P3d P4h P3u P2u P1u"],
    "multiples": [
        "P1d P1u P1d P1u",
        "P1d P2d P2u P1u P1d P2d P2u P1u",
        "P1d P2d P2u P2d P2u P1u",
        "P1d P1u P1d P2d P3d P3u P2u P1u",
    ],
    "multiples of head waves": ["P1d P1u P1d P2h P1u", "P1d P2d P3h P2u P1u P1d P1u"],
    "conversions": ["P1d P2d S2u S1u", "P1d S2d S3d S3u S2u P1u", "S1d S2d P3d P4h P3u P2u P1u"],
    "PP": ["P1t P1t", "P1d P2u P1u P1d P2u P1u"],
}
rows = [
    (k, code, x) for k, codes in PHASES.items() for code in codes for x in np.geomspace(1, 40, 9)
]
_, codes, offsets = map(np.array, zip(*rows, strict=True))
picks = jt.Picks((2, 0), np.c_[2 + offsets, 0 * offsets], phase=codes)
exact, found, groups = [], [], []
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 12):
    stack = Stack.awkward(seed)
    exact.append(
        [
            stack.turning_twice(1 + ("P2" in code), x)
            if kind == "PP"
            else stack.along_legs(code, x)
            for kind, code, x in rows
        ]
    )
    groups.append(
        [
            "diffractions beyond grazing"
            if kind != "PP" and "h" not in code and x > stack.unfolded(code).grazing_offset()
            else kind
            for kind, code, x in rows
        ]
    )
    # Velocities in a JAX array give every stack meshes of one size, so they share their programs.
    pairs = jnp.array([stack.top, stack.base]).T
    model = jt.layer_cake((0, WIDTH), np.cumsum(stack.thickness), pairs)
    found.append(np.asarray(jt.traveltimes(model, picks)))
    print(f"seed {seed}", flush=True)
    for row, a, b in zip(rows, exact[-1], found[-1], strict=True):
        if np.isfinite(a) != np.isfinite(b) or abs(a - b) > 1e-3:
            print(f"  {row[1]} at {row[2]:.1f} km: {b:.4f} for {a:.4f} s", flush=True)
for kind in np.unique(groups):
    a, b = (np.array(times)[np.array(groups) == kind] for times in (exact, found))
    exists, reached = np.isfinite(a), np.isfinite(b)
    print(
        f"{kind}: {exists.sum()} exist, {np.sum(exists & ~reached)} unreached, at most "
        f"{1e3 * np.abs(a - b)[exists & reached].max():.3f} ms off; "
        f"{np.sum(reached & ~exists)} others have a time"
    )
