"""What was learned, as frozen records, and the forecasts that follow from it. Nothing here imports PyMC."""
