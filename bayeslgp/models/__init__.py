"""The models, all behind the interface in `base.py`. `catalog.py` finds one by its name."""
