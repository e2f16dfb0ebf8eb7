"""Digests of copace's own source, for everything that is cached on disk.

The source is read once, when `copace.envs` is first imported. A digest therefore describes the code
that this process runs, even if the files are edited or upgraded later.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGES = ("envs", "agents", "baselines", "experiments")
_IMPORT = re.compile(rb"from (copace[\w.]*) import (\([^)]*\)|.*)")


def _find_modules() -> dict[str, Path]:
    """Return the file of each of copace's modules, by module name."""
    root = Path(__file__).parent.parent
    paths = (path for package in _PACKAGES for path in (root / package).rglob("[!.]*.py"))
    return {_module_name(path.relative_to(root)): path for path in paths}


def _module_name(path: Path) -> str:
    return ".".join(["copace", *path.with_suffix("").parts]).removesuffix(".__init__")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes().replace(b"\r\n", b"\n")
    except OSError:  # An upgrade has removed it.
        return b""


_PATHS = _find_modules()
_AT_IMPORT = {name: _read(path) for name, path in _PATHS.items()}


@cache
def _direct_imports(module: str) -> set[str]:
    imported = set()
    for package, names in _IMPORT.findall(_AT_IMPORT[module]):
        imported.add(package.decode())
        imported.update(f"{package.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))
    return imported & _AT_IMPORT.keys()


@cache
def _dependencies(module: str | None) -> list[str]:
    """Return `module` and all that it imports, or every module if it is not one of copace's."""
    if module not in _AT_IMPORT:
        return sorted(_AT_IMPORT)
    found: set[str] = set()
    pending = {module}
    while pending:
        found |= pending
        pending = set().union(*map(_direct_imports, pending)) - found
    return sorted(found)


@cache
def source_digest(module: str | None = None) -> str:
    """Return the SHA-256 of a module and all that it imports from copace, as they were at import.

    Args:
        module: A module's full name. By default, the digest covers all of copace.
    """
    return hashlib.sha256(
        b"\0".join(map(_AT_IMPORT.__getitem__, _dependencies(module)))
    ).hexdigest()


def source_changed(module: str | None = None) -> bool:
    """Return whether the files behind `source_digest(module)` have changed since the import.

    If so, a module that is imported late may be newer than the digest says. The process must then
    neither read nor write a cache.
    """
    return any(_read(_PATHS[name]) != _AT_IMPORT[name] for name in _dependencies(module))


@cache
def library_versions() -> dict[str, str]:
    """Return those of copace's requirements, which are read so that no list can leave one out."""
    needs = (need for need in metadata.requires("copace") or () if '"dev"' not in need)
    versions = {}
    for name in (re.split(r"[^\w.-]", need)[0] for need in needs):
        with suppress(metadata.PackageNotFoundError):  # An extra that is not installed.
            versions[name] = metadata.version(name)
    return versions
