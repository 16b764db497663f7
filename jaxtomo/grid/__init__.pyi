from .forward.times import fresnel_frechet as fresnel_frechet
from .inversion.datum import datum_statics as datum_statics
from .inversion.spectrum import Picard as Picard
from .inversion.spectrum import picard as picard
from .model import Grid as Grid
from .model import GridModel as GridModel
from .settings import GridSettings as GridSettings
from .surface import Surface as Surface
