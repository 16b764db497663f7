"""Rules of the layout that import-linter does not hold. See docs/pages/reference/code.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "jaxtomo").rglob("*.py")
}
TREES = {name: ast.parse(path.read_text()) for name, path in MODULES.items()}


def imported(node):
    """The package's own modules that the statements below `node` import, with their lines."""
    for one in ast.walk(node):
        if isinstance(one, ast.Import | ast.ImportFrom):
            base = getattr(one, "module", None)
            for alias in one.names:
                name = f"{base}.{alias.name}" if base else alias.name
                if (name := name if name in MODULES else base) in MODULES:
                    yield name, one.lineno


def test_no_imports_form_a_circle_even_inside_functions():
    graph = {name: {other for other, _ in imported(tree)} for name, tree in TREES.items()}
    assert sum(map(len, graph.values())) > 1000
    TopologicalSorter(graph).prepare()  # It raises for a cycle.


def test_few_imports_are_inside_functions():
    inside = {
        (name, line)
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef) and not name.startswith("jaxtomo.cli")
        for _, line in imported(node)
    }
    assert 0 < len(inside) <= 10, inside


def test_no_folder_is_crowded():
    assert len(list((ROOT / "jaxtomo").glob("*.py*"))) <= 6
    for folder in {path.parent for path in MODULES.values()}:
        assert sum(path.is_file() for path in folder.iterdir()) <= 20, folder


def test_undocumented_names_are_used_only_in_runtime():
    names = re.compile(
        r"jax\.(_src|core|experimental|extend)|jaxlib|xla_|(eqx|equinox)\.(_|internal)"
    )
    users = {name for name, path in MODULES.items() if names.search(path.read_text())}
    assert users and all(name.startswith("jaxtomo.runtime") for name in users), users
