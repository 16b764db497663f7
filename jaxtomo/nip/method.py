"""The nip method, as the rest of the library sees it."""

from jaxtomo.inverse.setup import Prediction
from jaxtomo.nip.attributes import Attributes, with_set_errors
from jaxtomo.nip.files import netcdf
from jaxtomo.nip.forward import automatic, times
from jaxtomo.nip.forward.prediction import prediction
from jaxtomo.nip.inversion import setup
from jaxtomo.nip.model import SplineModel
from jaxtomo.nip.picks import PICKS
from jaxtomo.nip.settings import SettingsWithNip
from jaxtomo.protocol.method import Method


class NipMethod(Method):
    """The method that finds a smooth model from the attributes of NIP waves."""

    picks = PICKS
    set_up = staticmethod(setup.set_up)
    traveltimes = staticmethod(times.traveltimes)
    frechet = staticmethod(times.frechet)
    variables = staticmethod(netcdf.variables)
    from_variables = staticmethod(netcdf.from_variables)
    grid_variables = staticmethod(netcdf.grid_variables)
    parameter_groups = staticmethod(automatic.parameter_groups)
    automatic = staticmethod(automatic.automatic)
    velocity_count = staticmethod(netcdf.velocity_count)

    def predict(
        self, model: SplineModel, picks: Attributes, settings: SettingsWithNip
    ) -> Prediction:
        return prediction(model, with_set_errors(picks, settings.nip))


METHOD = NipMethod()
