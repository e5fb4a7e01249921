"""The one error and the one warning that the package raises."""


class InputError(ValueError):
    """A mistake in a file or an argument. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A cell whose optimiser or sampler did not converge."""
