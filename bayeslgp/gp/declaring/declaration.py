"""A covariance as a sum of terms, each a kernel over segments times one over time."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

from pymc.gp import cov
from pymc.gp.mean import Mean

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.columns import TIME_COLUMNS
from bayeslgp.gp.declaring.inputs import Inputs, Symbol
from bayeslgp.gp.declaring.kernels import parts


@dataclass(frozen=True)
class Term:
    """One named part of a covariance: a `pm.gp.cov` kernel over segments, times one over time.

    Args:
        name: Its name in tables and plots.
        space: The kernel over segments. `inputs.same("segment")` gives each segment variation of its own.
        time: The kernel over time. With none, the term is constant in time.

    Examples:
        >>> day = inputs.kernel(pm.gp.cov.Matern32, "clock", ls=120)
        >>> term = lgp.Term("own day", inputs.same("segment"), day)
    """

    name: str
    space: cov.BaseCovariance
    time: cov.BaseCovariance | None = None


@dataclass(frozen=True)
class Covariance:
    """What a declaration returns.

    Attributes:
        terms: The parts that are added up, each a `Term`.
        noise: The standard deviation of white noise.
        mean: A `pm.gp.mean` function of the input columns. Without one, the mean is that of the cell's values.

    Examples:
        >>> own = lgp.Term("own", inputs.same("segment"))
        >>> covariance = lgp.Covariance([own], noise=inputs.positive("noise", 3, unit="speed"))
    """

    terms: Sequence[Term]
    noise: Symbol
    mean: Mean | None = None

    @property
    def kernel(self) -> cov.BaseCovariance:
        """The sum of the terms, without the noise, for any `pm.gp` class."""
        products = (term.space if term.time is None else term.space * term.time for term in self.terms)
        return reduce(operator.add, products)


type Declaration = Callable[[Inputs], Covariance]


def validate(covariance: object, inputs: Inputs) -> None:
    """Refuse a declaration that the fast likelihoods would evaluate differently from plain PyMC."""
    if not isinstance(covariance, Covariance) or not covariance.terms:
        raise InputError("A declaration must return bayeslgp.Covariance(terms, noise) with at least one Term.")
    if isinstance(covariance.noise, cov.BaseCovariance) or getattr(covariance.noise, "ndim", 0) > 0:
        raise InputError("The noise of a Covariance must be one standard deviation, not a kernel or a vector.")
    if not isinstance(covariance.mean, Mean | None):
        raise InputError("The mean of a Covariance must be a pm.gp.mean function, such as inputs.linear(...) gives.")
    names = [term.name for term in covariance.terms]
    if len(set(names)) < len(names):
        raise InputError(f"Two terms share a name among {names}. Give each its own.")
    first_time_column = inputs.width - len(TIME_COLUMNS)
    for term in covariance.terms:
        factors = {"space": term.space} | ({} if term.time is None else {"time": term.time})
        for role, kernel in factors.items():
            if not isinstance(kernel, cov.BaseCovariance):
                raise InputError(f"The {role} of term {term.name!r} is not a kernel. Use a pm.gp.cov kernel.")
            for part in parts(kernel):
                if isinstance(part, cov.WhiteNoise):
                    raise InputError(
                        f"Term {term.name!r} holds WhiteNoise. Use the Covariance's noise, or inputs.same(...)."
                    )
                for column in getattr(part, "active_dims", ()):
                    if (column >= first_time_column) != (role == "time"):
                        raise InputError(
                            f"The {role} kernel of term {term.name!r} acts on {inputs.names[column]!r}. "
                            "Keep segment columns in `space` and time columns in `time`, using inputs.kernel(...)."
                        )
