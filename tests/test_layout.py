import ast
import subprocess
import sys
import tomllib

import numba
import pytest

from copace.envs.compiled import kernel

from helpers import ROOT

LAYERS = ["envs", "agents", "baselines", "experiments"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_only(layer):
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {tuple((prefix + alias.name).split(".")[:2]) for alias in node.names}
    used = {parts[1] for parts in imported if parts[0] == "copace"}
    assert used == set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import copace.envs, copace.agents, copace.baselines", {"torch", "matplotlib", "polars"}),
        ("import copace.experiments.cli", {"numba", "numpy"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not unwanted & set(subprocess.check_output(command, text=True).split())


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = (path.parent for layer in LAYERS for path in (ROOT / layer).rglob("__init__.py"))
    assert set(listed) == {".".join(["copace", *one.relative_to(ROOT).parts]) for one in folders}


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    def double(number):
        return 2 * number

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert kernel(double)(4) == 8
