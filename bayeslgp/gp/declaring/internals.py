"""All that the package uses of PyMC's private names. tests/gp/test_internals.py says which has changed, if one does."""

from pymc.gp.cov import Combination

from bayeslgp.gp.declaring.symbols import Kernel, Symbol


def operands_of(kernel: Combination) -> list[Kernel | Symbol]:
    """What a sum or product of kernels adds up or multiplies. PyMC has no public way to ask."""
    return kernel._factor_list
