"""The covariances of Le, Oentaryo, Liu and Lau (2017)."""

from collections.abc import Iterable

from pymc.gp.cov import ExpQuad

from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs

__all__ = ["link_and_time", "side_terms", "with_side_information"]


def link_and_time(inputs: Inputs) -> Covariance:
    """k(u,u') k(v,v') k(t,t'), with the time of day on a circle.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> model = lgp.Model(lgp.presets.paper.link_and_time)
    """
    amplitude = inputs.positive("link_sd", 0.7 * inputs.scale, 0.75, "speed", meaning="Sd over links and times")
    metres = inputs.positive("link_ls", inputs.extent / 4, 1.0, "metres", meaning="Range over a link's two ends")
    minutes = inputs.positive("time_ls", 240, 1.0, "minutes", meaning="Range over the time of day")
    noise = inputs.positive("noise", 0.4 * inputs.scale, 0.75, "speed", meaning="Sd of the noise in a mean speed")
    # With one length scale, the product of the two ends' RBF kernels is one RBF on all four coordinates.
    link = amplitude**2 * inputs.kernel(ExpQuad, "link", ls=metres)
    return Covariance([Term("link", link, inputs.kernel(ExpQuad, "clock", ls=minutes))], noise)


def with_side_information(inputs: Inputs) -> Covariance:
    """The paper's kernel over links and time, plus one term for each side feature.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.

    Examples:
        >>> model = lgp.Model(lgp.presets.paper.with_side_information, partition="none")
    """
    base = link_and_time(inputs)
    return Covariance([*base.terms, *side_terms(inputs)], base.noise)


def side_terms(inputs: Inputs, features: Iterable[str] | None = None) -> list[Term]:
    """The paper's additive terms for the named features that the network has; by default for all of them.

    Numbers take an RBF kernel, `degree` the product of one per end, and categories a linear kernel on one-hot codes.

    Args:
        inputs: The argument of the declaration, which names the columns that kernels act on.
        features: Names of the network's columns.

    Examples:
        >>> [term.name for term in lgp.presets.paper.side_terms(inputs, ["lanes", "width"])]
        ['lanes']
    """
    terms = []
    for name in (*inputs.numbers, *inputs.categories) if features is None else features:
        if name in inputs.numbers:
            # With a short range the term could tell the sensors apart, as the link's does: a second mode.
            ls = inputs.positive(
                f"{name}_ls", 2 * inputs.numbers[name], 0.2, f"as {name}", meaning=f"Range over {name}"
            )
            kernel = inputs.kernel(ExpQuad, name, ls=ls)
        elif name in inputs.categories:
            kernel = inputs.same(name)
        else:
            continue
        meaning = f"Sd of what is shared by segments alike in {name}"
        amplitude = inputs.positive(f"{name}_sd", 0.3 * inputs.scale, 1.0, "speed", meaning=meaning)
        terms.append(Term(name, amplitude**2 * kernel))
    return terms
