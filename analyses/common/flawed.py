"""Declarations with a part taken out, for the scripts that ask what it was for."""

from collections.abc import Callable
from dataclasses import replace

import bayeslgp as lgp

type Declaration = Callable[[lgp.Inputs], lgp.Covariance]


def silenced(declare: Declaration, *names: str) -> Declaration:
    """With the named terms scaled to nothing."""

    def without(inputs: lgp.Inputs) -> lgp.Covariance:
        whole = declare(inputs)
        terms = [replace(term, time=1e-9 * term.time) if term.name in names else term for term in whole.terms]
        return lgp.Covariance(terms, whole.noise)

    return without


def off_the_graph(declare: Declaration) -> Declaration:
    """With the road field scaled to nothing."""

    class Unlinked(lgp.Inputs):
        def road_field(self, metres: float) -> object:
            return self.same("block") * 1e-9

    return lambda inputs: declare(Unlinked(**vars(inputs)))
