"""The built-in models' covariances, as parts for users' own declarations: `live`, `local` and `paper`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["live", "local", "paper"])
