import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter

import pytest
from support import ROOT

LAYERS = [
    {"errors", "atomic", "budget", "process", "logic"},
    {"kernel"},
    {"version1"},
    {"outcome"},
    {"algebra"},
    {"numeric"},
    {"real"},
    {"prove"},
    {"syntax"},
    {"session"},
    {"render"},
    {"__init__", "api", "result", "verification", "testing", "pytest_plugin", "pytest_items"},
    {"ui", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
SOURCES = sorted((ROOT / "dlpost").rglob("*.py"))


@cache
def nodes(path):
    """Its imports and assertions."""
    every = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [node for node in every if isinstance(node, ast.Import | ast.ImportFrom | ast.Assert)]


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


def layer(path):
    return path.relative_to(ROOT / "dlpost").parts[0].removesuffix(".py")


def test_imports_point_down():
    for path in SOURCES:
        for package, *rest in imports(path):
            if package == "dlpost":
                assert LEVEL[rest[0] if rest else "__init__"] <= LEVEL[layer(path)], (path, rest)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_no_imports_form_a_circle():
    """Imports inside functions and those for type checking count too."""
    modules = {module_of(path): path for path in SOURCES}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in nodes(path):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in modules else node.module for each in inner}
    TopologicalSorter({name: used & modules.keys() for name, used in graph.items()}).prepare()


def test_the_parts_of_the_search_point_down():
    order = ["laws", "methods", "goals"]
    for rank, folder in enumerate(order):
        for path in (ROOT / "dlpost/prove" / folder).rglob("*.py"):
            used = [parts[2] for parts in imports(path) if parts[:2] == ["dlpost", "prove"]]
            assert not set(used).intersection(order[rank + 1 :]), path


def test_floating_point_has_one_home():
    for path in (path for path in SOURCES if layer(path) not in ("numeric", "render")):
        assert not {parts[0] for parts in imports(path)} & {"numpy", "scipy", "clarabel"}, path


@pytest.mark.parametrize("trusted", ["kernel", "logic"])
def test_trusted_code_stands_alone_and_has_no_assert(trusted):
    for path in (path for path in SOURCES if layer(path) == trusted):
        assert not any(isinstance(node, ast.Assert) for node in nodes(path)), path
        for package, *rest in imports(path):
            own = package == "dlpost" and rest[0] in ("logic", trusted)
            assert own or package == "flint" or package in sys.stdlib_module_names, (path, package)


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return {".".join(name.split(".")[:n]) for name in done.stdout.split() for n in (1, 2)}


def test_verify_loads_no_search_code():
    sample = ROOT / "tests/certificates/v1-darboux.json"
    loaded = loaded_by(
        f"from dlpost.ui.cli import main\nassert main(['verify', {str(sample)!r}]) == 0"
    )
    search = {
        "dlpost.prove",
        "dlpost.algebra",
        "dlpost.real",
        "dlpost.syntax",
        "numpy",
        "z3",
        "lark",
        "sympy",
    }
    assert "dlpost.kernel" in loaded and not loaded & search


def test_the_running_example_needs_no_numerics():
    code = (
        f"sys.path.insert(0, {str(ROOT / 'tests')!r}); sys.modules['sympy'] = sys\nimport support\n"
        # On a slow machine, the clock would give simulation a turn beside the proofs.
        "import dlpost.prove.schedule; dlpost.prove.schedule.process_time = float\n"
        "text = (support.ROOT / 'examples/running.dl').read_text()\n"
        "assert all(outcome.ok for outcome in support.outcomes(support.read(text)))"
    )
    assert not loaded_by(code) & {"numpy", "scipy", "clarabel", "z3"}


def test_the_pytest_plugin_loads_nothing_heavy():
    assert not loaded_by("import dlpost.pytest_plugin") & {"flint", "lark", "dlpost.logic"}
