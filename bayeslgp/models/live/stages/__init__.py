"""The stages in which `live` is learned. `fit.py` calls them in order."""
