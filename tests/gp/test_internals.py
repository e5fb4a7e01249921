"""What we rely on that PyMC does not promise, and that we rely on nothing else of the kind."""

import ast

import pymc as pm
from samples import ROOT

from bayeslgp.gp.declaring.kernels import operands_of


def test_a_combination_of_kernels_still_lists_its_operands():
    first, second = pm.gp.cov.ExpQuad(1, 1.0), pm.gp.cov.Matern32(1, 1.0)
    remedy = "PyMC's Combination no longer keeps its operands in `_factor_list`. Mend gp/declaring/kernels.py."
    assert hasattr(first + second, "_factor_list"), remedy
    assert operands_of(first + second) == [first, second], remedy
    assert operands_of(first * 2.0 * second) == [first, 2.0, second], remedy


def test_no_module_reads_the_private_names_of_another():
    found = set()
    for path in (ROOT / "bayeslgp").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        attributes = [each for each in nodes if isinstance(each, ast.Attribute)]
        own = {getattr(each, "name", None) for each in nodes if not isinstance(each, ast.alias)}
        own |= {each.id for each in nodes if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
        own |= {each.attr for each in attributes if getattr(each.value, "id", None) == "self"}
        read = {each.attr for each in attributes} | {each.name for each in nodes if isinstance(each, ast.alias)}
        found |= {(path.name, name) for name in read - own if name.startswith("_") and not name.endswith("__")}
    assert found == {("kernels.py", "_factor_list")}
