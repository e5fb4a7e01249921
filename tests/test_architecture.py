"""The imports, those inside functions and for types included, are as docs/architecture.md says."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions

import networkx as nx
from samples import ROOT

GP_LAYERS = ["solvers", "roads", "declaring", "compiling"]


@cache
def imports():
    """An edge from each of our modules to each module that it imports."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "bayeslgp").rglob("*.py")
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(paths)
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph.add_edges_from((module, each.name) for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{each.name}" for each in node.names)
                graph.add_edges_from((module, each if each in paths else node.module) for each in named)
    return graph


def upward(order, prefix):
    """The imports that go from one part of `prefix` to a later one."""

    def rank(module):
        return order.index(module.removeprefix(prefix).split(".")[0])

    inside = [edge for edge in imports().edges if all(each.startswith(prefix) for each in edge)]
    return [(source, target) for source, target in inside if rank(source) < rank(target)]


def importers_of(prefix):
    return {source for source, target in imports().edges if target.startswith(prefix) and not source.startswith(prefix)}


def test_no_imports_run_in_a_circle():
    assert [each for each in nx.strongly_connected_components(imports()) if len(each) > 1] == []


def test_a_package_imports_only_from_those_before_it_in_the_manual():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n\n| Package |")[1].split("\n\n")[0]
    order = [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])]
    assert set(order) == {name.split(".")[1] for name in imports() if name.startswith("bayeslgp.")}
    assert upward(order, "bayeslgp.") == []
    assert upward(order[::-1], "bayeslgp.")


def test_the_gaussian_processes_are_in_layers():
    assert upward(GP_LAYERS, "bayeslgp.gp.") == []


def test_the_stages_of_a_fit_are_reached_through_the_model_alone():
    assert importers_of("bayeslgp.models.live.stages") == {"bayeslgp.models.live.model", "bayeslgp.models.live.fitted"}


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["dask"]
    declared = {re.match(r"[\w-]+", each)[0] for each in wanted}
    libraries = {name.split(".")[0] for name in imports()} - sys.stdlib_module_names - {"bayeslgp"}
    providers = packages_distributions()
    missing = [
        each for each in libraries if not declared & {name.lower().replace("_", "-") for name in providers[each]}
    ]
    assert missing == []
