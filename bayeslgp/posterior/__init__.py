"""The posterior of one cell's hyperparameters: its mode, Laplace approximation and NUTS draws."""
