"""Invert a pick CSV of a land line with pyGIMLi. It draws nothing, and writes nothing."""

import sys

import numpy as np
from pygimli.physics import traveltime

rows = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
ends = np.concatenate(
    [np.c_[rows[f"{end}_x"], -rows[f"{end}_z"]] for end in ("source", "receiver")]
)
sensors, index = np.unique(ends, axis=0, return_inverse=True)
picks = traveltime.DataContainerTT()
for sensor in sensors:
    picks.createSensor(sensor)
picks.resize(len(rows))
picks["s"], picks["g"] = index.reshape(2, -1).tolist()
picks["t"], picks["err"] = np.array(rows["time"]), np.array(rows["error"])
picks["valid"] = np.ones(len(rows))

spacing = np.median(np.diff(np.unique(rows["receiver_x"])))
manager = traveltime.TravelTimeManager(picks)
manager.invert(secNodes=3, paraMaxCellSize=4 * spacing**2, zWeight=0.2, lam=20, verbose=False)
