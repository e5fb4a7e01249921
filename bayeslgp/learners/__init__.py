"""From a declaration and a history to a predictor. These need PyMC, and are free to change."""
