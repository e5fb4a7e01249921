"""The worked examples run as they stand, and what their text concludes is true of what they computed."""

import json

import pytest
from samples import ROOT

NOTEBOOKS = sorted((ROOT / "docs" / "examples").glob("*.ipynb"))


def first_forecast(scores, **_):
    assert scores["coverage"].between(0.85, 0.96).all()
    assert scores.loc["unsensed", "rmse"] > scores.loc["sensed", "rmse"]


def own_model(before, after, comparison, sampled, **_):
    assert before["missed"].sel(statistic="ring less local")
    lacked, lacks = (each["observed"] - each["simulated"].median("draw") for each in (before, after))
    assert 0 < lacks.sel(statistic="ring less local") < lacked.sel(statistic="ring less local") / 2
    assert lacks.sel(statistic="slow tail") > 0
    assert comparison.loc["smooth", "elpd_diff"] < -2 * comparison.loc["smooth", "dse"]
    assert sampled.idata.posterior["time_ls"].sizes["cell"] == 4


def map_or_nuts(changes, **_):
    widening = changes["change"].xs("widening", level="measure")
    few, many = (widening[count, "the forecasts of unsensed roads"] for count in (6, 60))
    assert few > 0.1 > many
    assert abs(widening[6, "the forecasts of sensed roads"]) < 0.05


def department_report(effects, trend, **_):
    assert effects["mean"].item() == pytest.approx(-4, abs=0.4)
    overall = trend.set_index("group").loc["all"]
    assert abs(overall["upper"]) < 0.2 * (overall["upper"] - overall["lower"])


CONCLUSIONS = {each.__name__: each for each in (first_forecast, own_model, map_or_nuts, department_report)}


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_its_conclusions_hold(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for cell in code_cells(path):
        exec("".join(cell["source"]), scope)
    CONCLUSIONS[path.stem](**scope)


def test_no_output_is_committed():
    assert [path.stem for path in NOTEBOOKS if any(cell["outputs"] for cell in code_cells(path))] == []
