from .attributes import Attributes as Attributes
from .forward.points import locate as locate
from .forward.points import synthesise as synthesise
from .forward.times import derivatives as derivatives
from .forward.times import predict as predict
from .model import SplineModel as SplineModel
from .settings import NipSettings as NipSettings
