"""The crosswell method, as the rest of the library sees it."""

from jaxtomo.crosswell.files import netcdf
from jaxtomo.crosswell.forward import times
from jaxtomo.crosswell.inversion import setup
from jaxtomo.protocol.method import Method


class CrosswellMethod(Method):
    """Direct rays through thin layers between wells."""

    solves_anisotropy = True
    set_up = staticmethod(setup.set_up)
    traveltimes = staticmethod(times.traveltimes)
    frechet = staticmethod(times.frechet)
    variables = staticmethod(netcdf.variables)
    from_variables = staticmethod(netcdf.from_variables)
    grid_variables = staticmethod(netcdf.grid_variables)
    automatic = staticmethod(times.automatic)
    parameter_groups = staticmethod(times.parameter_groups)
    velocity_change = staticmethod(netcdf.velocity_change)


METHOD = CrosswellMethod()
