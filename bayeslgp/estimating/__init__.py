"""A statistic of a period for every segment, by small-area estimation. `build.py` reads from top to bottom."""
