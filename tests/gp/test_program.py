"""Graphs written out as NumPy give what PyTensor and SciPy give."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import disconnected_grad, grad, grad_clip
from samples import UNCOMPILED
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


UNARY = [
    pt.tanh,
    pt.square,
    pt.neg,
    pt.abs,
    lambda x: pt.exp(x.clip(-2, 2)),
    lambda x: pt.log(1 + x * x),
    lambda x: pt.sqrt(1 + x**2),
    lambda x: x.T,
    lambda x: x.sum(),
    lambda x: x.sum(axis=0) if x.ndim else x,
    lambda x: x.max(axis=-1, keepdims=True) if x.ndim else x,
    lambda x: x.mean(axis=-1, keepdims=True) if x.ndim else x,
    lambda x: x[::-1] if x.ndim else x,
    lambda x: x[0] if x.ndim else x[None],
    lambda x: grad_clip(x, -0.5, 0.5),
    lambda x: x * disconnected_grad(x),
]
BINARY = [
    pt.add,
    pt.sub,
    pt.mul,
    pt.minimum,
    lambda x, y: x / (2 + y * y),
    lambda x, y: pt.switch(x > y, x, 2 * y),
    lambda x, y: (x > 0) * y + (y > 0),
    lambda x, y: pt.ones_like(x) * y + pt.fill(x, y),
    lambda x, y: (x * y).sum(),
    lambda x, y: x.astype(y.dtype) * (y > 0).astype(y.dtype),
    lambda x, y: pt.concatenate([x, y * y], axis=-1)[:, 1:4] if x.type.shape == y.type.shape == (3, 3) else x - y,
    lambda x, y: x @ y if x.type.shape == y.type.shape == (3, 3) else x + y,
]


@pytest.mark.parametrize("seed", range(150))
def test_a_random_graph_and_its_gradient_equal_pytensors(seed):
    rng = np.random.default_rng(seed)
    shapes = [(3, 3), (3, 3), (3, 1), (1, 3), (3,), (1, 1), ()]
    dtypes = rng.choice([["float64"], ["float32"], ["float32", "float64"]][seed % 3], len(shapes))
    inputs = [pt.tensor(dtype=str(dtype), shape=shape) for dtype, shape in zip(dtypes, shapes)]
    made = list(inputs)
    for _ in range(14):
        first, second = (made[number] for number in rng.integers(len(made), size=2))
        made.append(rng.choice(UNARY)(first) if rng.random() < 0.5 else rng.choice(BINARY)(first, second))
    total = sum(each.sum() for each in made[-8:])
    outputs = [*made[-8:], *grad(total, inputs[1:], disconnected_inputs="ignore")]
    values = [rng.normal(size=shape).astype(dtype) for dtype, shape in zip(dtypes, shapes)]

    expected = pytensor.function(inputs, outputs, mode=UNCOMPILED, on_unused_input="ignore")(*values)
    found = Program(inputs[:1], inputs[1:], outputs).bind(values[0])(*values[1:])
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert_allclose(ours, theirs, rtol=1e-4 if seed % 3 else 1e-11, atol=1e-4 if seed % 3 else 1e-11)
