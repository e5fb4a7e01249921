"""Graphs written out as NumPy give what PyTensor and SciPy give."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayeslgp.gp.compiling.program import Program


@pytest.mark.parametrize(("function", "expected"), [(pt.reciprocal, 0.25), (pt.log, np.log(4)), (pt.sqrt, 2.0)])
def test_a_function_of_an_integer_is_not_rounded_however_often_it_occurs(function, expected):
    for _ in range(2):
        assert_allclose(Program([], [], [function(pt.constant(4, dtype="int64"))]).bind()(), [expected])


@pytest.mark.parametrize("rate", [4, 5, 2.5])
def test_a_prior_written_with_integers(rate):
    value = pt.dscalar()
    density = Program([], [value], [pm.logp(pm.Gamma.dist(alpha=2, beta=rate), value)]).bind()
    assert_allclose(density(0.3), [stats.gamma.logpdf(0.3, 2, scale=1 / rate)], rtol=1e-6)
