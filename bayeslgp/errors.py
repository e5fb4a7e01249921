"""The one error and the one warning that the package raises."""


class InputError(ValueError):
    """A mistake in a file or an argument. The message names the cause and the remedy.

    Examples:
        >>> try:
        ...     fit.predict(segments=["no such road"])
        ... except lgp.InputError as error:
        ...     print(error)
        Segment 'no such road' is not in the network. Use its ids, such as 's0'.
    """


class FitWarning(UserWarning):
    """A cell whose optimiser or sampler did not converge.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", lgp.FitWarning)  # stop at a fit that has not converged
    """
