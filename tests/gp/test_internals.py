"""What we rely on that PyMC does not promise, and that we rely on nothing else of the kind."""

import ast

import pymc as pm
from samples import ROOT

from bayeslgp.gp.declaring.internals import operands_of


def test_a_combination_of_kernels_still_lists_its_operands():
    first, second = pm.gp.cov.ExpQuad(1, 1.0), pm.gp.cov.Matern32(1, 1.0)
    remedy = "PyMC's Combination no longer keeps its operands in `_factor_list`. Mend gp/declaring/internals.py."
    assert hasattr(first + second, "_factor_list"), remedy
    assert operands_of(first + second) == [first, second], remedy
    assert operands_of(first * 2.0 * second) == [first, 2.0, second], remedy


def private_attributes(folder, context):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, context) and node.attr.startswith("_"):
                yield path.name, node.attr


def test_no_other_module_reads_a_private_attribute_that_the_package_does_not_define():
    package, ours = ROOT / "bayeslgp", set()
    ours |= {name for _, name in private_attributes(package, ast.Store)}
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            ours |= {getattr(node, "name", None), getattr(node, "id", None)}
    read = {each for each in private_attributes(package, ast.Load) if not each[1].endswith("__")}
    assert {each for each in read if each[1] not in ours} == {("internals.py", "_factor_list")}
