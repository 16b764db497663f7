"""The columns of a file of CRS attributes, and what each one measures."""

from jaxtomo.io.tables.headings import roles_of
from jaxtomo.io.tables.units import ANGLE, LENGTH, SLOWNESS, TIME, VELOCITY, Quantity

ROLES = roles_of(
    x="xi ξ x0 cmpx cdpx xcmp xcdp midpoint position distance",
    time="t0 t twt twowaytime zerooffsettime",
    angle="alpha α emergence emergenceangle",
    radius="r rnip nipradius radiusnip",
    v0="vsurface surfacevelocity nearsurfacevelocity",
    vnmo="vstack vstk nmovelocity stackingvelocity",
    slope="dip timedip dtdx dt0dx",
    m="",
)
_ERROR_WORDS = "error", "err", "std", "sigma"
ROLES |= {
    spelling: f"{role}_error"
    for name, role in ROLES.items()
    if role not in ("v0", "slope")
    for word in _ERROR_WORDS
    for spelling in (name + word, word + name)
}
ROLES |= dict.fromkeys(_ERROR_WORDS, "time_error") | {"valid": "valid"}
del ROLES["m"]  # only its error is read

QUANTITIES = {
    "x": LENGTH,
    "radius": LENGTH,
    "time": TIME,
    "angle": ANGLE,
    "v0": VELOCITY,
    "vnmo": VELOCITY,
    "slope": SLOWNESS,
    "m": Quantity(-2, 1, "s/m^2, s/km^2"),
}
"""What each column measures, and so does the column of its errors."""
DISTINCTIVE_ROLES = frozenset({"radius", "v0", "vnmo"})
"""The roles that no file of traveltimes has, and that therefore identify a file of attributes."""
