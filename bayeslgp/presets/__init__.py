"""The built-in models' covariances, as parts for users' own declarations: `live`, `local`, `paper` and `days`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["days", "live", "local", "paper"])
