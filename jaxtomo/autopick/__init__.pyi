from .picker import pick as pick
from .result import AutomaticPicks as AutomaticPicks
from .synthetic import write_synthetic as write_synthetic
