"""Short-term speed forecasts with honest uncertainty for every road in a city.

`__init__.pyi` lists the names. Each is imported when first used, so that reading a file does not load PyMC.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
