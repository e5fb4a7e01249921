"""`estimate`: statistics of a period, which need no fit. `build.py` names its steps."""
