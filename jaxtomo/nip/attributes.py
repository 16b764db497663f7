"""Picks on a stacked section, with the attributes of their NIP waves (Duveneck, eqs 1, 2, 4)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import pick_column
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.status import Status
from jaxtomo.core.units import FASTEST_ROCK, SLOWEST_RADAR, check_length_unit
from jaxtomo.nip.settings import ERRORS, NipSettings

TIME, M, ANGLE, POSITION = range(4)
"""The columns of `Attributes.values`."""


@refusing_tracers
class Attributes:
    """Picks on a stacked section, with the CRS attributes of their NIP waves.

    Each column has one value for each pick, or a single value for all. The datum is flat, at z = 0.
    An error that is left out, zero or NaN takes its value from Duveneck's eq. 14, with lengths
    taken to be in km if v0 is below 15.

    Args:
        x: The position at which the normal ray emerges, in any unit of length.
        time: t0, the two-way time in seconds.
        angle: The emergence angle in degrees, positive where t0 grows with x.
        radius: R_NIP, the radius of curvature of the NIP wave, in the unit of x.
        v0: The near-surface velocity that the stack used, in that unit per second.
        error: The standard deviation of t0; 10 ms by default.
        m_error: The standard deviation of M = 1 / (v0 radius); 1e-8 s/m² by default.
        angle_error: The standard deviation of the angle; 1° by default.
        x_error: The standard deviation of x; 10 m by default.
        valid: False for a pick that its author rejected.
        extra: Further columns of text, which are carried to the CSV outputs.
        notes: What the reader assumed or converted, for the user to check.
        length_unit: The unit of length for figures and files, as for `Picks`.

    Raises:
        InputError: If there are no picks, the columns differ in length, an x is not finite, a v0 is
            not positive, or an error is negative or infinite.

    Examples:
        >>> picks = jt.nip.Attributes([0, 500], time=1.0, angle=0, radius=[1000, 1210], v0=2000)
        >>> picks.stacking_velocity.round().tolist()
        [2000.0, 2200.0]
    """

    x: Float[np.ndarray, " pick"]
    time: Float[np.ndarray, " pick"]
    angle: Float[np.ndarray, " pick"]
    radius: Float[np.ndarray, " pick"]
    v0: Float[np.ndarray, " pick"]
    error: Float[np.ndarray, " pick"]
    m_error: Float[np.ndarray, " pick"]
    angle_error: Float[np.ndarray, " pick"]
    x_error: Float[np.ndarray, " pick"]
    valid: Bool[np.ndarray, " pick"]
    extra: dict[str, Shaped[np.ndarray, " pick"]]
    notes: tuple[str, ...]
    length_unit: str

    def __init__(
        self,
        x: ArrayLike,
        time: ArrayLike,
        angle: ArrayLike,
        radius: ArrayLike,
        v0: ArrayLike,
        error: ArrayLike | None = None,
        *,
        m_error: ArrayLike | None = None,
        angle_error: ArrayLike | None = None,
        x_error: ArrayLike | None = None,
        valid: ArrayLike = True,
        extra: Mapping[str, ArrayLike] | None = None,
        notes: Sequence[str] = (),
        length_unit: str = "",
    ) -> None:
        given = {"x": x, "time": time, "angle": angle, "radius": radius, "v0": v0}
        sizes = [np.size(values) for values in given.values()]
        if not min(sizes):
            raise InputError("There are no picks.")
        count = max(sizes)
        for name, values in given.items():
            setattr(self, name, pick_column(name, values, float, count))
        if not (np.isfinite(self.x).all() and np.all(np.isfinite(self.v0) & (self.v0 > 0))):
            raise InputError("Every pick needs a finite `x` and a positive `v0`.")
        given_errors = error, m_error, angle_error, x_error
        for name, values, usual in zip(ERRORS, given_errors, default_errors(self.v0), strict=True):
            stated = pick_column(name, np.nan if values is None else values, float, count)
            if np.any(stated < 0) or np.any(np.isinf(stated)):
                raise InputError(f"`{name}` must be finite and not negative.")
            errors = np.where(stated > 0, stated, usual)
            setattr(self, name, pick_column(name, errors, float, count))
        self.valid = pick_column("valid", valid, bool, count)
        self.extra = {name: pick_column(name, v, str, count) for name, v in (extra or {}).items()}
        self.notes = tuple(notes)
        self.length_unit = check_length_unit(length_unit)

    @classmethod
    def from_stacking_velocity(
        cls, x: ArrayLike, time: ArrayLike, slope: ArrayLike, velocity: ArrayLike, v0: ArrayLike
    ) -> "Attributes":
        """Build picks from the time dip and the stacking velocity of each event, by eq. 1.

        Args:
            x: The position of each pick along the line.
            time: t0, the two-way time in seconds.
            slope: dt0/dx, in seconds per unit of length.
            velocity: The NMO velocity.
            v0: The near-surface velocity.

        Returns:
            Picks with the equivalent angles and radii, and the default errors.
        """
        angle = emergence_angle(np.asarray(slope, float), np.asarray(v0, float))
        picks = cls(x, time, angle, np.ones(np.shape(velocity)), v0)
        velocity = np.asarray(velocity, float)
        return picks.changed(radius=nip_radius(velocity, picks.time, picks.angle, picks.v0))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Attributes":
        """Return the picks that a slice, a mask or indices select."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        columns = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return self.changed(**columns, extra={k: v[rows] for k, v in self.extra.items()})

    def changed(self, **columns: Any) -> "Attributes":
        """Return a copy with some columns replaced, as in `picks.changed(time=t)`.

        Args:
            **columns: New values for any arguments of the constructor.

        Returns:
            The new picks.
        """
        return Attributes(**{**vars(self), **columns})

    def with_values(self, values: ArrayLike) -> "Attributes":
        """Return a copy with other `values`, such as noisy ones.

        Args:
            values: A row of t0, M, the angle and x for each pick.

        Returns:
            The new picks, with the same v0 and the same errors.
        """
        time, m, angle, x = np.asarray(values, float).T
        with np.errstate(divide="ignore"):
            return self.changed(x=x, time=time, angle=angle, radius=1 / (self.v0 * m))

    def __repr__(self) -> str:
        return f"<Attributes: {len(self)} picks>"

    @property
    def values(self) -> Float[np.ndarray, "pick 4"]:
        """The data of an inversion: t0 in seconds, M = 1 / (v0 radius), the angle in degrees, x."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.c_[self.time, 1 / (self.v0 * self.radius), self.angle, self.x]

    @property
    def errors(self) -> Float[np.ndarray, "pick 4"]:
        """The standard deviation of each of `values`."""
        return np.column_stack([getattr(self, name) for name in ERRORS])

    @property
    def stacking_velocity(self) -> Float[np.ndarray, " pick"]:
        """The NMO velocity of eq. 1; NaN for a pick that is set aside."""
        time = np.where(self.status == Status.OK, self.time, np.nan)
        return np.sqrt(2 * self.v0 * self.radius / time) / np.cos(np.radians(self.angle))

    @property
    def status(self) -> Int[np.ndarray, " pick"]:
        """`Status.OK` for a pick that an inversion uses, or the reason to set it aside."""
        timed, curved = (np.isfinite(a) & (a > 0) for a in self.values.T[[TIME, M]])
        return np.select(
            [~self.valid, ~timed, ~(np.abs(self.angle) < 90), ~curved],
            [Status.REJECTED, Status.NO_TIME, Status.BAD_ANGLE, Status.BAD_RADIUS],
            Status.OK,
        )


def default_errors(v0: Float[np.ndarray, " pick"], metres: float | None = None) -> list[float]:
    """Return the errors of eq. 14, for lengths in a unit of this many `metres`.

    By default the size of `v0` tells the unit. For radar the errors are scaled down, so that a
    kilometre becomes a metre and a second becomes 10 ns.
    """
    typical = float(np.median(v0))
    metres = metres or (1000.0 if typical < FASTEST_ROCK else 1.0)
    length, time = (1e-3, 1e-8) if typical * metres > SLOWEST_RADAR else (1.0, 1.0)
    length /= metres
    return [0.01 * time, 1e-8 * time / length**2, 1.0, 10 * length]


def with_set_errors(picks: Attributes, settings: NipSettings) -> Attributes:
    """Return `picks` with the errors that `settings` gives in place of their own."""
    given = {name: getattr(settings, name) for name in ERRORS}
    return picks.changed(**{name: value for name, value in given.items() if value is not None})


def emergence_angle(slope: np.ndarray, v0: np.ndarray) -> np.ndarray:
    """Convert dt0/dx to an angle in degrees, which is ±90 where no ray at `v0` is so steep."""
    return np.degrees(np.arcsin(np.clip(v0 * slope / 2, -1, 1)))


def nip_radius(
    velocity: np.ndarray, time: np.ndarray, angle: np.ndarray, v0: np.ndarray
) -> np.ndarray:
    """Solve eq. 1 for R_NIP. A negative NMO `velocity` gives a negative radius."""
    return velocity * np.abs(velocity) * time * np.cos(np.radians(angle)) ** 2 / (2 * v0)
