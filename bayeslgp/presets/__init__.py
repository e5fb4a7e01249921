"""The built-in models by name, and their parts for users' own declarations: `presets.live` and `presets.paper`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["live", "paper"])
