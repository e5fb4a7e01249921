"""The code in the README and the manual runs, page by page, on the files that the demo writes."""

import contextlib
import io
import json
import re
import shlex
import shutil

import pytest
from samples import LAST_RELEASE, ROOT, fitted

import bayeslgp as lgp
from bayeslgp.cli.main import app, main

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# The pages ask for a full-sized city and chains; here they need only run.
SMALLER = {'method="nuts"': 'method="nuts", chains=2, draws=20, tune=20, workers=1'}
SMALLER |= {"--method nuts": "--method nuts --chains 2 --draws 20 --tune 20 --workers 1"}
SMALLER |= {"pm.sample(300, tune=300": "pm.sample(20, tune=20"}


RELEASED = {
    f"{page} of the last release": code for page, code in json.loads((LAST_RELEASE / "manual.json").read_text()).items()
}


def blocks_of(page):
    return [
        list(each) for each in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    ]


CODE = {page.name: found for page in PAGES if (found := blocks_of(page))}
# The last release's pages run too, wherever today's do not begin with the same code.
CODE |= {name: old for name, old in RELEASED.items() if CODE.get(name.split()[0], [])[: len(old)] != old}


def blocks(page):
    for language, code in CODE[page]:
        for full, small in SMALLER.items():
            code = code.replace(full, small)
        yield language, code.replace("\\\n", " ")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["demo", "--segments", "48", "--quiet", "--out", str(folder)]) == 0
    assert printed.getvalue().startswith("Simulated city")
    assert re.search(
        r"Broken sensor: s\d+ is stuck since 2024-03-12 15.*\n(.*\n)*Incident: from 07:4", printed.getvalue()
    )
    assert {"forecast.csv", "forecast.html", "report.html", "map.png"} < {path.name for path in folder.iterdir()}
    return folder


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning", "ignore:Estimated shape parameter")
@pytest.mark.slow
@pytest.mark.parametrize("page", CODE)
def test_the_code_runs(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "bayeslgp-demo")
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "manual"}
    for language, code in blocks(page):
        if language == "python":
            exec(code, scope)
        for words in (shlex.split(line, comments=True) for line in code.splitlines() if language == "sh"):
            if words[:1] == ["bayeslgp"] and "CityBench" in code:
                assert app.parse_args(words[1:])[0].__name__ == words[1]
            elif words[:1] == ["bayeslgp"] and words != ["bayeslgp", "demo"]:
                assert main(words[1:]) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()

    def names_in(start):
        rows = [line for line in text.splitlines() if line.startswith(start)]
        return set(re.findall(r"`(?:Fit\.)?(\w+)`", " ".join(rows)))

    public = {name for name in dir(fitted("gp")) if not name.startswith("_")}
    assert set(lgp.__all__) <= names_in("| `")
    assert names_in("| `checks`") - {"checks"} == set(lgp.checks.__all__)
    assert names_in("| `plots`") - {"plots"} == set(lgp.plots.__all__)
    assert names_in("| `Fit` ") - {"Fit"} == public - {"about", "feed", "fitted", "problem"}
