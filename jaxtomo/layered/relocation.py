"""Finding ocean-bottom instruments, their clocks and the water's velocity from the direct wave."""

import logging
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel

_log = logging.getLogger("jaxtomo")

_DIRECT = "direct", "1.1", "1.2", "P1u", "P1d"
"""The codes that the direct wave may have when one of its ends is on the seafloor."""
_FEWEST = 6
"""An instrument has up to four unknowns, and needs more picks than that to check them."""
_DRIFT = 0.5
"""The prior deviation of a position, over the water's depth. It only keeps the fit solvable."""
_DOUBTFUL = 0.05
"""A position is doubtful if its deviation, or its height above the seafloor, is this share of its
depth."""
_CAUCHY = 2.385
"""A residual of so many deviations has half its weight. On normal noise that is 95 % efficient."""
_SEA = 1.35, 1.65  # km/s, which is well beyond the range of sound in the oceans
_STEPS = 200


@dataclass(frozen=True)
class Relocation:
    """What `relocate` found. Lengths are in the picks' unit, and times in seconds.

    Attributes:
        picks: All the picks, with the instruments moved and their clock offsets subtracted.
        model: The given model with the water's new velocity, or None if none was given.
        before: The given position of each instrument that was relocated.
        after: Its new position.
        position_std: One standard deviation of each coordinate of `after`.
        clock: The time by which each instrument's picks were late.
        clock_std: One standard deviation of `clock`.
        water_velocity: One velocity for all the water.
        water_velocity_std: One standard deviation of it.
        rms_before: The direct wave's rms residual at the given positions, with the one velocity
            that fits them best.
        rms_after: The same after relocation.
    """

    picks: Picks
    model: LayeredModel | None
    before: Float[np.ndarray, "instrument axis"]
    after: Float[np.ndarray, "instrument axis"]
    position_std: Float[np.ndarray, "instrument axis"]
    clock: Float[np.ndarray, " instrument"]
    clock_std: Float[np.ndarray, " instrument"]
    water_velocity: float
    water_velocity_std: float
    rms_before: float
    rms_after: float


def relocate(
    picks: Picks, model: LayeredModel | None = None, *, phase: str | None = None
) -> Relocation:
    """Fit ocean-bottom positions, clock offsets and the water's velocity to the direct wave.

    Rays are straight, the shots stay where they are, and a clock does not drift. The instruments
    are the sources or the receivers, whichever lie deeper. One with fewer than six picks of the
    direct wave is left as it is, and named in a warning.

    Args:
        picks: Picks in 2-D or 3-D, in metres or kilometres. Other phases may be among them.
        model: For 2-D picks, a model with water on top, whose seafloor the instruments stay on.
            Without one their depths are fitted too, and trade off against their clocks.
        phase: The code of the direct wave. By default it is any of `direct`, `1.1`, `1.2`, `P1u`
            and `P1d`.

    Returns:
        The corrected picks and model, and the corrections with their uncertainties.

    Raises:
        InputError: If there is no direct wave, or its picks do not behave as one.

    Examples:
        >>> shots = np.c_[np.linspace(-4, 4, 41), np.zeros(41)]
        >>> time = np.hypot(shots[:, 0] - 0.2, 3) / 1.5 + 0.03
        >>> found = jt.relocate(jt.Picks(shots, (0, 3), time, phase="direct"))
        >>> found.after.round(3).tolist(), found.clock.round(3).tolist()
        ([[0.2, 3.0]], [0.03])
    """
    if not isinstance(picks, Picks):
        raise InputError("Relocation needs the picks of an ocean-bottom survey.")
    codes = _DIRECT if phase is None else (phase,)
    direct = np.isin(picks.phase, codes) & (picks.status == Status.OK)
    if not direct.any():
        raise InputError(
            f"No usable pick has the phase {' or '.join(codes)}. Name the direct wave's phase."
        )
    ends = {"sources": picks.sources, "receivers": picks.receivers}
    shallow, deep = sorted(ends, key=lambda end: ends[end][direct, -1].mean())
    places, owner = np.unique(ends[deep], axis=0, return_inverse=True)
    known = np.bincount(owner[direct], minlength=len(places)) >= _FEWEST
    moves, owner = known[owner], (np.cumsum(known) - 1)[owner]
    used = direct & moves
    if not used.any() or np.any(ends[deep][used, -1] <= np.maximum(ends[shallow][used, -1], 0)):
        raise InputError(
            f"Relocation needs instruments below their shots, with {_FEWEST} or more picks of the "
            "direct wave. Check the phase, and that z is depth below the sea's surface."
        )
    _warn(places[~known], f"have fewer than {_FEWEST} picks of the direct wave, and were not moved")
    before = places[known]
    seafloor = None if model is None else _seafloor(model, before)
    fit = _Fit(before, seafloor, ends[shallow][used], owner[used], picks[used])
    rms_before = fit.rms()
    position_std, clock_std, slowness_std = fit.solve()
    velocity, after = 1 / fit.slowness, fit.positions
    if not any(_SEA[0] < velocity / unit < _SEA[1] for unit in (1, 1000)):
        raise InputError(
            f"The picks give the water a velocity of {velocity:.4g}, which is not that of sound in "
            "km/s or m/s. Check that their phase is the direct wave's."
        )
    doubtful = position_std.max(axis=1) > _DOUBTFUL * before[:, -1]
    _warn(before[doubtful], "are poorly located. They need shots on all sides")
    moved = picks.changed(
        time=picks.time - np.where(moves & (picks.time > 0), fit.clock[owner], 0),
        **{deep: np.where(moves[:, None], after[owner], ends[deep])},
    )
    model = None if model is None else _with_water(model, velocity)
    water = velocity, slowness_std * velocity**2
    found = before, after, position_std, fit.clock, clock_std
    return Relocation(moved, model, *found, *water, rms_before, fit.rms())


class _Fit:
    """The unknowns: each instrument's free coordinates and its clock, and the water's slowness."""

    def __init__(
        self,
        given: Float[np.ndarray, "instrument axis"],
        seafloor: Interface | None,
        shots: Float[np.ndarray, "pick axis"],
        owner: Int[np.ndarray, " pick"],
        picks: Picks,
    ) -> None:
        self._given, self._seafloor, self._shots = given, seafloor, shots
        self._owner, self._time, self._error = owner, picks.time, picks.error
        self._free = given.shape[1] - (seafloor is not None)
        self.positions, self.clock = given.copy(), np.zeros(len(given))
        self.slowness = float(picks.distance @ picks.time / (picks.distance @ picks.distance))

    def rms(self) -> float:
        return float(np.sqrt(np.mean(self._linearised()[0] ** 2)))

    def solve(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Take Gauss-Newton steps. Return the deviations of positions, clocks and slowness."""
        count, free, depth = len(self._given), self._free, self._given[:, -1:]
        drift = np.repeat((_DRIFT * depth) ** -2, free, axis=1)
        prior, covariance = np.r_[np.c_[drift, np.zeros(count)].ravel(), 0], np.empty(0)
        for _ in range(_STEPS):
            if self._seafloor is not None:
                self.positions[:, -1] = self._seafloor(self.positions[:, 0])
            residual, jacobian = self._linearised()
            # The scatter comes from the residuals, since stated errors are often generous.
            size = np.abs(residual / self._error)
            spare = max(1 - len(prior) / len(size), 0.1)
            noise = max(1.4826 * float(np.median(size)) / spare**0.5, 1e-3)
            weight = (noise * self._error) ** -2 / (1 + (size / (_CAUCHY * noise)) ** 2)
            normal = (jacobian.T @ sparse.diags_array(weight) @ jacobian).toarray() + np.diag(prior)
            scale = np.outer(*2 * [np.diag(normal) ** -0.5])
            covariance = scale * np.linalg.inv(scale * normal + 1e-12 * np.eye(len(prior)))
            shift = np.c_[(self.positions - self._given)[:, :free], self.clock]
            step = covariance @ (jacobian.T @ (weight * residual) - prior * np.r_[shift.ravel(), 0])
            # Half steps do not hop to and fro across a kink of the seafloor as whole ones do.
            own = step[:-1].reshape(count, -1) / 2
            self.positions[:, :free] += own[:, :-1]
            self.clock += own[:, -1]
            self.slowness += float(step[-1]) / 2
            if np.all(step**2 < 1e-4 * np.diag(covariance)):
                break
        std = np.sqrt(np.diag(covariance))
        own = std[:-1].reshape(count, -1)
        if self._seafloor is None:
            return own[:, :-1], own[:, -1], float(std[-1])
        self.positions[:, -1] = self._seafloor(self.positions[:, 0])
        return np.c_[own[:, 0], own[:, 0] * np.abs(self._slopes())], own[:, -1], float(std[-1])

    def _slopes(self) -> Float[np.ndarray, " instrument"]:
        assert self._seafloor is not None
        x, reach = self.positions[:, 0], 0.01 * self._given[:, -1]
        return (self._seafloor(x + reach) - self._seafloor(x - reach)) / (2 * reach)

    def _linearised(self) -> tuple[Float[np.ndarray, " pick"], sparse.csr_array]:
        """Return the residuals, and the derivatives of the times by the unknowns."""
        ray = self.positions[self._owner] - self._shots
        length = np.linalg.norm(ray, axis=1)
        by_position = self.slowness * ray / length[:, None]
        if self._seafloor is not None:
            by_position[:, 0] += by_position[:, 1] * self._slopes()[self._owner]
        values = np.c_[by_position[:, : self._free], np.ones(len(ray)), length]
        each = self._free + 1
        own = each * self._owner[:, None] + np.arange(each)
        columns = np.c_[own, np.full(len(ray), each * len(self.clock))]
        rows = np.repeat(np.arange(len(ray)), each + 1)
        jacobian = sparse.csr_array((values.ravel(), (rows, columns.ravel())))
        return self._time - self.slowness * length - self.clock[self._owner], jacobian


def _water(model: LayeredModel) -> Bool[np.ndarray, " layer"]:
    return np.logical_and.accumulate([np.isinf(layer.vp_vs) for layer in model.layers])


def _seafloor(model: LayeredModel, places: Float[np.ndarray, "instrument axis"]) -> Interface:
    """Return the base of the model's water, once it is clear that the instruments lie on it."""
    if not isinstance(model, LayeredModel) or places.shape[1] != 2 or not _water(model).any():
        raise InputError(
            "A seafloor needs 2-D picks and a layered model with water on top. Leave the model out."
        )
    seafloor, (x, z) = model.interfaces[_water(model).sum()], places.T
    off = (np.abs(z - seafloor(x)) > _DOUBTFUL * z) | (x != np.clip(x, *model.x_range))
    if off.any():
        raise InputError(
            f"The instruments at {_named(places[off])} are not on the model's seafloor. Correct "
            "their positions, or leave the model out."
        )
    return seafloor


def _with_water(model: LayeredModel, velocity: float) -> LayeredModel:
    layers, count = list(model.layers), _water(model).sum()
    old = np.concatenate([layer.velocity for layer in layers[:count]])
    if np.ptp(old) > 1e-6 * velocity:
        _log.warning(f"The model's water, of {old.min():g} to {old.max():g}, was made uniform.")
    layers[:count] = [Layer(a.mesh, velocity, vp_vs=np.inf, fixed=a.fixed) for a in layers[:count]]
    return model.changed(layers=layers)


def _warn(places: Float[np.ndarray, "instrument axis"], problem: str) -> None:
    if len(places):
        _log.warning(f"The instruments at {_named(places)} {problem}.")


def _named(places: Float[np.ndarray, "instrument axis"]) -> str:
    names = [f"({', '.join(f'{value:.10g}' for value in place)})" for place in places[:8]]
    return ", ".join(names) + (f" and {len(places) - 8} more places" if len(places) > 8 else "")
