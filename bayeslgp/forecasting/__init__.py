"""What every model's forecasts are made of. Nothing here imports PyMC, or holds a tuned number."""
