"""Tables of covariates, read by the machinery that reads speeds. `reading.py` names the steps."""
