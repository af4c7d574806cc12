"""No module of the package imports, even indirectly or only for types, one that imports it."""

import ast
from graphlib import CycleError, TopologicalSorter

from tests.support.needs import ROOT


def imports_by_module(root):
    files = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in root.rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                graph[module].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                named = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[module].update(name if name in files else node.module for name in named)
    return graph


def a_cycle_in(root):
    graph = imports_by_module(root)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_the_package_has_no_import_cycle():
    assert a_cycle_in(ROOT / "mcp_evals") is None


def test_a_cycle_through_a_late_import_is_found(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop/a.py").write_text("from shop import b")
    (tmp_path / "shop/b.py").write_text("def f():\n    from shop.a import x")
    assert set(a_cycle_in(tmp_path / "shop")) == {"shop.a", "shop.b"}
