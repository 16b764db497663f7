"""The one step that decides what kind of survey some picks are from."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings, GeometryName
from jaxtomo.core.status import Status
from jaxtomo.core.units import length_unit_of
from jaxtomo.geometry import crooked, outline, water
from jaxtomo.geometry.air import above_is
from jaxtomo.geometry.holes import find_holes, is_one_hole, points_of
from jaxtomo.geometry.polygons import Points
from jaxtomo.geometry.rows import Row, among, cover_an_area, rows_of

_GENTLE = 0.17
"""Sensors with no slope between them that is steeper than this, or 10°, are on a surface line."""
_MAP_COORDINATE = 1e5
"""No elevation is this large, in metres or in feet."""
_SETTING = "`geometry` in the config, or --geometry,"


@dataclass(frozen=True)
class Geometry:
    """What a survey was taken for.

    Attributes:
        name: The value of the setting `geometry` that means the same.
        description: The same in words, as it follows "taken for".
        buried: The sensors that are known not to lie on the surface.
        outline: The surface of a face or a ring in order, or the bed below water.
        water_velocity: The velocity of the water, if there is any.
        advice: A sentence on what else the survey may be, and how to say so.
    """

    name: GeometryName
    description: str
    buried: Points = field(default_factory=lambda: np.zeros((0, 2)))
    outline: Points = field(default_factory=lambda: np.zeros((0, 2)))
    water_velocity: float | None = None
    advice: str = ""

    @property
    def note(self) -> str:
        taken = f'The survey was taken for {self.description} (geometry = "{self.name}").'
        return f"{taken} {self.advice}".strip()


LINE = Geometry("line", "a line on the surface")
_DOWNHOLE = Geometry("downhole", "one borehole, in ground whose velocity changes only with depth")
_MAP = Geometry("map", "a map view, in which waves run along the surface and do not dive")
_CROOKED = Geometry("crooked", "a crooked line on the map")


def recognise(picks: Picks, settings: CommonSettings | None = None) -> Geometry:
    """Decide from the sensors and the times how a survey is laid out, unless the settings say.

    Raises:
        InputError: If the picks leave it in doubt, or do not suit the setting.
    """
    settings = settings or CommonSettings()
    name = "water" if settings.water_velocity else settings.geometry
    if np.any(usable := picks.status == Status.OK):
        picks = picks[usable]
    if name == "map":
        return _MAP
    if picks.sources.shape[1] == 3:
        return _in_three_dimensions(picks, name)
    given = np.array(settings.mesh.surface or np.zeros((0, 2)))
    if name is None and len(given):
        name = "face" if len(np.unique(given[:, 0])) < len(given) else None
        return _as_told(picks, name, given, None) if name else _below(picks)
    if name is not None:
        return _as_told(picks, name, given, settings.water_velocity)
    return _in_section(picks) if usable.any() else LINE


def _in_three_dimensions(picks: Picks, name: GeometryName | None) -> Geometry:
    if name == "crooked" or (name is None and crooked.is_crooked(picks)):
        return _CROOKED
    if name != "3d" and (name or crooked.is_near_straight_line(picks)):
        return Geometry(name or "line", "a straight line on the map")
    if np.ptp(np.r_[picks.sources, picks.receivers][:, 2]) > 0:
        return Geometry("3d", "one in 3-D")
    return Geometry(
        "3d",
        "a map view of stations on level ground, with waves that dive below it",
        advice='If they keep to the surface, set geometry = "map".',
    )


def _below(picks: Picks) -> Geometry:
    """Recognise a survey whose surface the settings give, so that only one hole is special."""
    return (
        _DOWNHOLE if is_one_hole(picks) else Geometry("line", "a section below the given surface")
    )


def _in_section(picks: Picks) -> Geometry:
    kinds = [distinct(end)[0] for end in (picks.sources, picks.receivers)]
    sensors = distinct(np.concatenate(kinds))[0]
    if min(sensors[:, 0].min(), -sensors[:, 1].max()) > _MAP_COORDINATE:
        raise _map_view(f"their elevations, of about {-sensors[0, 1]:,.0f}, look like northings")
    across, down = np.abs(np.diff(sensors, axis=0)).T
    if np.all(down <= _GENTLE * across):
        return LINE
    if is_one_hole(picks):
        return _DOWNHOLE

    holes, doubtful = find_holes(picks)
    two = water.tiers(picks)
    if two is not None and not among(two.upper, points_of(holes)).any():
        if two.are_level and np.all(picks.phase == "first") and water.water_velocity(picks)[1]:
            return _water(picks, np.zeros((0, 2)), None)
        if two.are_far_apart and water.is_ocean_bottom(picks, two):
            return _ocean_bottom(picks, two)
        if two.are_far_apart:
            return _tunnel(picks, two)
    if np.any(down > 2 * across) and len(sensors) <= outline.MOST_SENSORS:
        if outline.is_ring(ring := outline.traced(picks, closed=True)):
            return _ring(ring)
        if not _are_scattered(kinds, holes) and (face := _traced_face(picks)):
            return face
    if _are_scattered(kinds, holes):
        raise _map_view("they are scattered over an area, and follow no surface and no boreholes")
    if doubtful:
        dips = " and ".join(f"{row.dip:.0f}°" for row in doubtful[:2])
        raise InputError(
            f"The sensors lie in rows that dip at {dips}, and every pick crosses from one to "
            f'another. They may be in boreholes or on slopes. Set {_SETTING} to "boreholes" or '
            'to "line".'
        )
    if not holes:
        return LINE
    _refuse_crossing_lines(holes, sensors)
    return _boreholes(points_of(holes), sensors)


def _as_told(picks: Picks, name: GeometryName, given: Points, velocity: float | None) -> Geometry:
    """Build the geometry that the settings name. `given` is their surface, which may be empty."""
    sensors = distinct(np.r_[picks.sources, picks.receivers])[0]
    match name:
        case "line" | "downhole":
            return LINE if name == "line" else _DOWNHOLE
        case "water":
            return _water(picks, given, velocity)
        case "tunnel":
            if two := water.tiers(picks):
                return _tunnel(picks, two)
            raise InputError(
                'geometry = "tunnel" needs the sources in a row above the receivers, or below '
                'them. Set it to "boreholes", and give the ground as `surface` under [mesh].'
            )
        case "boreholes":
            holes, doubtful = find_holes(picks)
            return _boreholes(
                points_of(holes + doubtful) if holes or doubtful else sensors, sensors
            )
        case "face" | "ring":
            if not len(given) and len(sensors) > outline.MOST_SENSORS:
                raise InputError(
                    f"No outline is traced through over {outline.MOST_SENSORS:,} sensors. Give "
                    "its points in order, as `surface` under [mesh]."
                )
            chain = given if len(given) else outline.traced(picks, closed=name == "ring")
            chain = outline.oriented(chain, closed=name == "ring")
            return _ring(chain) if name == "ring" else _face(chain)
        case _:
            raise InputError(
                f'geometry = "{name}" needs x, y and z for each sensor, but the picks have two '
                'coordinates. If those are x and y, set it to "map", or add a column of heights.'
            )


def _are_scattered(kinds: list[Points], holes: list[Row]) -> bool:
    """Say whether the denser kind of sensor covers an area, and the other marks out no section."""
    sparse, dense = sorted(kinds, key=len)
    # Depths are positive, which the northings of a regular grid of stations seldom are.
    in_holes = among(dense, points_of([row for row in holes if row.is_steep])).all()
    if not cover_an_area(dense) or (in_holes and dense[:, 1].min() >= 0):
        return False
    rows = [row for row in rows_of(sparse) if len(row.points) > 4]
    return cover_an_area(sparse) or among(sparse, points_of(rows)).mean() < 0.8


def _refuse_crossing_lines(holes: list[Row], sensors: Points) -> None:
    """Raise if the supposed holes stand out of the ground, or are level and many, as on a map."""
    if len({round(row.points[0, 1] / row.step) for row in holes if row.dip < 5}) > 1:
        raise _map_view("they lie in three or more level rows, one above another")
    ground = sensors[~among(sensors, points_of(holes))]
    for row in holes if len(ground) > 3 else ():
        x, z = row.points[0]
        if ground[0, 0] < x < ground[-1, 0] and np.interp(x, *ground.T) - z > 0.2 * row.length:
            raise _map_view(f"a row of them at x = {x:.6g} rises far above the others")


def _map_view(cause: str) -> InputError:
    return InputError(
        f"The sensors seem to be in a map view, with y in place of the vertical: {cause}. For "
        f'waves that keep to the surface, set {_SETTING} to "map". For waves that dive, give x, y '
        'and elevation. If this is a vertical section after all, set it to "boreholes" or "line".'
    )


def _traced_face(picks: Picks) -> Geometry | None:
    chain = outline.traced(picks, closed=False)
    if not outline.faces(chain) or above_is(picks, chain) == "ground":
        return None
    if outline.has_slit(chain):
        raise InputError(
            "The sensors seem to lie both on a face and in a borehole, so they do not show the "
            f"surface. Give its points in order as `surface` under [mesh], and set {_SETTING} to "
            '"face".'
        )
    return _face(chain)


def _face(chain: Points) -> Geometry:
    found = [
        f"a face {foot[1] - top[1]:.3g} high at x = {top[0] + 0:.6g}"
        + (f", which overhangs by {lean:.3g}" if lean > 0.02 * (foot[1] - top[1]) else "")
        for top, foot, lean in outline.faces(chain)
    ]
    what = " and ".join(found) or "a face"
    return Geometry("face", f"a line over {what}, with air in front of it", outline=chain)


def _ring(polygon: Points) -> Geometry:
    width, height = np.ptp(polygon, axis=0)
    size = f"{width:.3g} by {height:.3g}"
    return Geometry("ring", f"a ring of sensors round a body of {size}, in air", outline=polygon)


def _boreholes(buried: Points, sensors: Points) -> Geometry:
    surface = f"the other {len(sensors) - len(buried):,} trace the surface"
    if len(buried) == len(sensors):
        surface = "none is on the surface, which is assumed to be level and just above them"
    advice = "`surface` under [mesh] gives the true one." * (len(buried) == len(sensors))
    description = f"boreholes with {len(buried):,} sensors; {surface}"
    return Geometry("boreholes", description, buried, advice=advice)


def _tunnel(picks: Picks, two: water.Tiers) -> Geometry:
    lower, upper = ("receivers", "shots") if two.sources_above else ("shots", "receivers")
    return Geometry(
        "tunnel",
        f"{lower} that lie up to {two.gaps.max():.3g} below the {upper}, with ground between them",
        two.lower,
        advice="If that is water, declare it with --geometry water, or with the line "
        f"water_velocity = {water.water_velocity(picks)[0]:g} in the config.",
    )


def _ocean_bottom(picks: Picks, two: water.Tiers) -> Geometry:
    role = "receivers" if two.sources_above else "shots"
    depth = f"{two.gaps.max():.3g} {length_unit_of(picks)}"
    description = f"ocean-bottom instruments, filed as the {role}, under up to {depth} of water"
    # One instrument does not show the seafloor, which is then taken as level.
    bed = two.lower if len(two.lower) > 1 else np.c_[two.upper[[0, -1], 0], two.lower[[0, 0], 1]]
    found = _water(picks, bed if picks.topography is None else picks.topography, None)
    return replace(found, description=description, buried=two.lower)


def _water(picks: Picks, bed: Points, velocity: float | None) -> Geometry:
    two, sensors = water.tiers(picks), distinct(np.r_[picks.sources, picks.receivers])[0]
    lower, upper = (
        ("receivers", "shots") if not two or two.sources_above else ("shots", "receivers")
    )
    if not len(bed) and picks.topography is not None:
        bed = picks.topography
    how = "above the given bed"
    if not len(bed):
        deeper = max(
            (picks.receivers, picks.sources), key=lambda end: distinct(end)[0][:, 1].mean()
        )
        bed, how = distinct(deeper)[0], f"above the {lower}, which lie on its bed"
        how += f" below the {upper}" * bool(two)
        if len(bed) < 2 or np.ptp(bed[:, 0]) == 0:
            raise InputError(
                f"The {len(sensors)} sensors do not show the bed below the water. Give it as "
                "`surface` under [mesh]."
            )
    velocity = velocity or water.water_velocity(picks)[0]
    return Geometry(
        "water",
        f"water {how}",
        outline=bed[np.unique(bed[:, 0], return_index=True)[1]],
        water_velocity=velocity,
        advice=f"The line water_velocity = {velocity:g} in the config declares this water, and "
        'geometry = "tunnel" makes it ground.',
    )
