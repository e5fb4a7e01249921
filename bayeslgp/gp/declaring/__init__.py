"""What a user declares in PyMC: inputs, kernels, priors, and the plain model that they make."""
