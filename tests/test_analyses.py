"""Every script runs with --quick and writes a table."""

import re
import runpy
import sys

import pandas as pd
import pytensor
import pytest
from samples import ROOT, UNCOMPILED

MODULES = [path for path in sorted((ROOT / "analyses").glob("*/*.py")) if path.parent.name != "common"]
SCRIPTS = [path for path in MODULES if re.search(r"study\.table\(|write_table\(", path.read_text())]


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_quick_run(script, tmp_path, monkeypatch):
    if "group `peers`" in script.read_text():
        pytest.importorskip("gpboost")
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    with pytensor.config.change_flags(mode=UNCOMPILED):
        runpy.run_path(str(script), run_name="__main__")
    tables = [pd.read_csv(path) for path in tmp_path.glob("*.csv")]
    assert tables
    assert all(len(table) for table in tables)


def test_the_readme_lists_every_script_and_no_other():
    listed = re.findall(r"\]\((\w+/\w+\.py)\)", (ROOT / "analyses" / "README.md").read_text())
    assert set(listed) == {f"{path.parent.name}/{path.name}" for path in SCRIPTS}
