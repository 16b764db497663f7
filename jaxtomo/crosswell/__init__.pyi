from .box import Box as Box
from .inversion.start import thin_layers as thin_layers
from .model import CrosswellModel as CrosswellModel
from .settings import CrosswellSettings as CrosswellSettings
from .well import Well as Well
