"""A cell's hyperparameters by MAP, the Laplace approximation or NUTS, and those as ArviZ data."""
