"""The grid method, as the rest of the library sees it."""

from jaxtomo.grid import netcdf
from jaxtomo.grid.forward import times
from jaxtomo.grid.inversion import geometry, setup
from jaxtomo.protocol.method import Method


class GridMethod(Method):
    """The method that inverts first arrivals and one reflection in 3-D."""

    geometries = "line", "boreholes", "tunnel", "map", "3d"
    warnings = staticmethod(geometry.unfollowed)  # pyright: ignore[reportAssignmentType]
    set_up = staticmethod(setup.set_up)
    traveltimes = staticmethod(times.traveltimes)
    frechet = staticmethod(times.frechet)
    variables = staticmethod(netcdf.variables)
    from_variables = staticmethod(netcdf.from_variables)
    grid_variables = staticmethod(netcdf.grid_variables)
    automatic = staticmethod(times.automatic)
    parameter_groups = staticmethod(times.parameter_groups)
    velocity_nodes = staticmethod(netcdf.velocity_nodes)


METHOD = GridMethod()
