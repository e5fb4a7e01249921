"""Every public name is in the generated reference, explains its arguments, and has an example that runs."""

import contextlib
import doctest
import inspect
import re
import warnings

import pymc as pm
import pytest
from samples import ROOT

import bayeslgp as lgp

PAGE = (ROOT / "docs" / "api.rst").read_text()
DECLARED = (lgp.Model, lgp.LiveModel, lgp.Effect, lgp.Covariance, lgp.Term)


def public(module, prefix=""):
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from public(found, f"{prefix}{name}.")
        elif callable(found):
            yield prefix + name, found
            keys = vars(found) if inspect.isclass(found) and found not in DECLARED else ()
            members = {f"{name}.{key}": getattr(found, key) for key in keys if key[0] != "_"}
            yield from ((key, each) for key, each in members.items() if inspect.isfunction(each))


NAMES = dict(public(lgp))


@pytest.mark.parametrize("name", NAMES)
def test_it_is_in_the_reference_with_its_arguments_and_an_example(name):
    found = NAMES[name]
    assert re.search(rf":: bayeslgp\.{name.rsplit('.', 1)[0]}\b", PAGE)
    text, _, example = inspect.getdoc(found).partition("Examples:")
    assert ">>>" in example
    if inspect.isfunction(found) or found in DECLARED:
        described = dict(re.findall(r"^    (\w+): (.*)", text, re.MULTILINE))
        assert set(described) == set(inspect.signature(found).parameters) - {"self"}
        assert not [each for each in described.values() if re.match(r"As (for|in) ", each)]
    assert not re.search(r"^    \w+, [\w, ]+: ", text, re.MULTILINE)


def run(text, name, scope):
    example = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
    with warnings.catch_warnings(action="ignore"):
        assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
    return example.globs


@pytest.fixture(scope="module")
def given():
    return run(PAGE, "api.rst", {})


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_its_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(NAMES[name])
    declares = re.search(r">>>.*(?<!\.)\binputs\b", text)
    with pm.Model() if declares else contextlib.nullcontext():
        run(text, name, given | {"inputs": given["fit"].problem.design.inputs})
