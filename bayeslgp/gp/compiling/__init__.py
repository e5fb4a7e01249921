"""From a declaration's graph to fast NumPy functions of its hyperparameters."""
