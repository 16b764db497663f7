"""Automatic picks of first arrivals, from the shot records of a refraction line."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
