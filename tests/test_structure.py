"""The rules of docs/architecture.md. Ruff's SLF001 keeps private attributes private."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import onlinepi_gym
from onlinepi_gym.agent.parts import PARTS

PACKAGE = Path(onlinepi_gym.__file__).parent
LAYERS = [
    "support",
    "mdp",
    "dp",
    "envs",
    "spaces",
    "simulators",
    "planning",
    "live",
    "algorithm",
    "fitted",
    "q_factors",
    "evaluation",
    "agent",
    "offline",
    "plots",
    "compare",
    "lessons",
    "cli",
]
FILES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)
ROLES = ("q_factors", "exploration", "improvement")


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text())))


def imports(path):
    """Yield (module, name) for each relative import, with the module's path within the package."""
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            folder = path.parents[node.level - 1].relative_to(PACKAGE).parts
            module = (*folder, *(node.module or "").split("."))
            yield from ((module, alias.name) for alias in node.names)


def test_imports_point_down_the_layers():
    for path in FILES:
        allowed = LAYERS[: LAYERS.index(path.relative_to(PACKAGE).parts[0]) + 1]
        for module, name in imports(path):
            assert module[0] in allowed or name == "__version__", (path, module)


def test_no_private_name_is_imported():
    private = [(path, name) for path in FILES for _, name in imports(path) if name[0] == "_"]
    assert [(path, name) for path, name in private if name != "__version__"] == []


@pytest.mark.parametrize("role", ROLES)
def test_only_the_table_of_names_knows_the_built_in_parts(role):
    """Code that cannot import a part, and compares nothing with its name, cannot ask for it."""
    classes = {part.__name__ for part in PARTS[role].values() if callable(part)}
    for path in FILES:
        if path in (PACKAGE / "agent" / "parts.py", PACKAGE / "agent" / "auto.py"):
            continue
        assert not classes & {name for _, name in imports(path)}, path
        for node in nodes_of(path):
            if isinstance(node, ast.Compare):
                texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                assert not texts & (PARTS[role].keys() - {"none", "auto"}), (path, node.lineno)


def test_no_two_classes_have_one_name():
    nodes = (node for path in FILES for node in nodes_of(path))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("package", LAYERS[LAYERS.index("agent") + 1 :])
def test_the_packages_above_the_agent_read_it_through_its_view(package):
    for path in (PACKAGE / package).rglob("*.py"):
        assert not {"Loop", "Problem", "Policy"} & {name for _, name in imports(path)}, path


def test_importing_the_package_imports_no_solver():
    code = "import sys, onlinepi_gym; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_fitted_method_has_few_tuned_numbers():
    paths = [*(PACKAGE / "fitted").rglob("*.py"), *(PACKAGE / "planning").rglob("*.py")]
    trees = (ast.parse(path.read_text()) for path in [*paths, PACKAGE / "q_factors/approximate.py"])
    constants = (node for tree in trees for node in tree.body if isinstance(node, ast.Assign))
    values = (getattr(part, "value", None) for node in constants for part in ast.walk(node))
    assert 50 < sum(type(value) in (int, float) for value in values) <= 70
