"""A declaration that is imported from the user's own modules."""

import importlib
import pickle
import sys

import pytest
from samples import SMALL, city, python

import bayeslgp as lgp

SOURCE = """
import bayeslgp as lgp
import my_priors

def covariance(inputs):
    own = inputs.positive("own_sd", inputs.scale) ** 2 * inputs.same("segment")
    return lgp.Covariance([lgp.Term("own", own)], my_priors.noise(inputs))

model = lgp.Model(covariance, "none")
"""
HELPER = "def noise(inputs):\n    return inputs.positive('noise', {}, 0.001)\n"


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "my_model.py").write_text(SOURCE)
    (tmp_path / "my_priors.py").write_text(HELPER.format(2))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_model")
    del sys.modules["my_model"], sys.modules["my_priors"]


def test_an_edit_counts_even_in_a_helper(module, tmp_path):
    lgp.fit(*city(), module.model, **SMALL).save(tmp_path / "fit.nc")
    (tmp_path / "my_priors.py").write_text(HELPER.format(9.5))
    importlib.reload(module.my_priors)
    assert lgp.fit(*city(), module.model, **SMALL).idata.posterior["noise"].item() == pytest.approx(9.5, abs=0.1)
    with pytest.raises(lgp.InputError, match="differs from the one"):
        lgp.load(tmp_path / "fit.nc", module.model)


def test_a_pickled_fit_forecasts_where_the_module_cannot_be_imported(module, tmp_path):
    fit = lgp.fit(*city(), module.model, **SMALL)
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).predict()['mean'].mean())"
    assert float(python("-c", code, tmp_path / "fit.pickle")) == fit.predict()["mean"].mean()
