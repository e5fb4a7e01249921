"""Every message that names an option is drawn out, and its advice is followed."""

import ast
import re
import shlex
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from advice import CASES, ROADS, WEEK
from samples import MATERN, ROOT, SMALL, city

import bayeslgp as lgp
from bayeslgp.cli.main import main

# Advice that is to fit again, which the last test follows; and that which has no option to try.
FIT_AGAIN = ["fit again with --timezone", "Name the declaration again", "Fit a network of lines", "fit with fewer"]
NOT_ADVICE = ["See --help", "out of memory"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(shlex.split(line))
        return status, "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
def test_following_the_advice_works(case, run):
    for name, text in case.files.items():
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    for layer in ("first", "second") if "layers.gpkg" in case.command else ():
        gpd.GeoDataFrame(geometry=lgp.read_network("n.csv").geometry, crs=4326).to_file("layers.gpkg", layer=layer)
    if case.first:
        assert run(case.first)[0] == 0
    before = run(case.command)[1]
    assert case.says in before
    status, after = run(f"{case.command.removesuffix(case.drop)} {case.add}")
    assert status == 0, after
    assert case.shows in after
    assert after != before


def messages():
    """The text of each simple statement in the package that names an option."""
    for path in sorted((ROOT / "bayeslgp").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_a_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if isinstance(node, ast.Raise | ast.Expr | ast.Assign | ast.Return) and not is_a_docstring:
                parts = [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]
                text = "…".join(each for each in parts if isinstance(each, str))
                if re.search(r"[a-z,.] --[a-z]", text):
                    yield f"{path.name}:{node.lineno}", text.replace("covariates-", "")


def test_every_message_that_names_an_option_has_a_case():
    tried = [each.replace("covariates-", "") for each in (*(case.says for case in CASES), *FIT_AGAIN, *NOT_ADVICE)]
    found = dict(messages())
    assert len(found) > 80
    assert [place for place, text in found.items() if not any(each in text for each in tried)] == []


@pytest.mark.slow
def test_advice_to_fit_again_works(run):
    Path("n.csv").write_text(ROADS)
    Path("v.csv").write_text(WEEK.replace("time,a,b", "time,x,y"))
    Path("s.csv").write_text("sensor,lon,lat\nx,9.105,55.3\ny,9.115,55.3\n")
    steps = [
        ("fit s.csv v.csv --clusters 1 --out points.nc", ""),
        ("route points.nc --segments x,y", "Fit a network of lines"),
        ("fit n.csv v.csv --clusters 1 --sensor-locations s.csv --unit km/h --out lines.nc", ""),
        ("route lines.nc --segments a,b", ""),
        ("place lines.nc --add 1 --out p.csv", "fit with fewer"),
        ("fit n.csv v.csv --clusters 1 --sensor-locations s.csv --sensors 0.5 --out fewer.nc", ""),
        ("place fewer.nc --add 1 --out p.csv", ""),
        ("predict own.nc --out f.csv", "Name the declaration again"),
        (f"predict own.nc --model {shlex.quote(str(MATERN))} --out f.csv", ""),
    ]
    lgp.fit(*city(), MATERN, **SMALL).save("own.nc")
    for line, says in steps:
        status, printed = run(line)
        assert (status, says in printed) == (2 if says else 0, True), printed

    network, readings = city()
    winter = replace(readings, start=pd.Timestamp("2024-03-22", tz="UTC"))
    summer = replace(readings, start=pd.Timestamp("2024-03-31 03:00+01:00"))
    with pytest.warns(lgp.FitWarning, match="fit again with --timezone"):
        lgp.fit(network, winter, "last-value").predict(summer)
    in_london = lgp.read_readings(winter.to_frame(), timezone="Europe/London")
    assert lgp.fit(network, in_london, "last-value").predict(summer)["time"].min() == pd.Timestamp("2024-04-09 03:00")
