import ast
import re
import subprocess
import sys
from functools import cache

import pytest

from helpers import ROOT

LAYERS = ["envs", "agents", "baselines", "experiments"]
PACKAGES = sorted({path.parent for layer in LAYERS for path in (ROOT / layer).rglob("*.py")})
FOLDERS = [folder for folder in PACKAGES if folder.parent != ROOT]  # At any depth.


def for_each(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda one: str(one.relative_to(ROOT)))


each_folder = for_each(FOLDERS)


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def nodes(paths):
    return [node for path in paths for node in nodes_of(path)]


def imports(folder):
    """Each import of ours as its parts after `copace`."""
    found = [
        (f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name)
        for node in nodes(folder.rglob("*.py"))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    return [name.split(".")[1:] for name in found if name.startswith("copace.")]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_only(layer):
    assert {parts[0] for parts in imports(ROOT / layer)} == set(LAYERS[: LAYERS.index(layer) + 1])


def test_one_module_is_reached_by_its_name_from_below():
    calls_up = {
        (str(path.relative_to(ROOT)), node.value)
        for level, layer in enumerate(LAYERS)
        for path in (ROOT / layer).rglob("*.py")
        for node in nodes_of(path)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for above in LAYERS[level + 1 :]
        if re.fullmatch(rf"copace\.{above}[\w.:]*", node.value)
    }
    # Stored data sets hold these entry points of Gymnasium's, which only its registry calls.
    calls_up -= {
        ("envs/__init__.py", f"copace.baselines.seat:Seat{kind}Env") for kind in ("", "Vector")
    }
    assert calls_up == {("envs/seating.py", "copace.baselines.entrants")}


def allowed(folder):
    said = (folder / "__init__.py").read_text().partition("May import: ")[2].partition(".")[0]
    return {folder.with_name(name) for name in re.split(r",\s+", said)} & set(FOLDERS)


@each_folder
def test_a_folder_imports_only_what_it_says(folder):
    depth = len(folder.relative_to(ROOT).parts)
    used = {ROOT.joinpath(*parts[:depth]) for parts in imports(folder)} & set(FOLDERS)
    assert {one for one in used - {folder} if one.parent == folder.parent} <= allowed(folder)
    assert not any(folder in allowed(other) for other in allowed(folder))


@each_folder
def test_tests_mirror_the_folders(folder):
    assert list((ROOT / "tests" / folder.relative_to(ROOT)).glob("test_*.py"))


@for_each(PACKAGES)
def test_a_folder_is_a_package(folder):
    assert (folder / "__init__.py").exists()


@for_each(PACKAGES)
def test_no_folder_reaches_for_anothers_underscore_names(folder):
    def private(node):
        name = getattr(node, "attr", None) or getattr(node, "name", None) or getattr(node, "id", "")
        return name if re.fullmatch(r"_[a-z]\w*", name, re.IGNORECASE) else None

    def defined(where):
        return {
            private(node)
            for node in nodes(where.glob("*.py"))
            if isinstance(node, ast.FunctionDef | ast.ClassDef)
            or isinstance(getattr(node, "ctx", None), ast.Store)
        }

    used = {
        private(node)
        for node in nodes(folder.glob("*.py"))
        if isinstance(node, ast.Attribute | ast.alias)
    }
    assert not (used - defined(folder) - {None}) & set().union(*map(defined, PACKAGES))


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import copace.envs, copace.agents, copace.baselines", {"torch", "matplotlib", "polars"}),
        ("import copace.experiments.cli", {"numba", "numpy"}),
        ("from copace.experiments import benchmark", {"scipy.optimize", "matplotlib"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not unwanted & set(subprocess.check_output(command, text=True).split())
