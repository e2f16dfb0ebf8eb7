"""Writing files so that a full disk or a kill leaves earlier results whole."""

import base64
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.errors import InputError

_ROOM_NEEDED = 20 << 20
_VERSION = metadata.version("copace")  # Read at import, since an upgrade may come later.


def stamp(kind: str, format_version: int) -> dict[str, Any]:
    """Return the keys that say what a stored document is, and what wrote it."""
    return {
        "format": f"copace-{kind}",
        "format_version": format_version,
        "copace_version": package_version(),
    }


def package_version() -> str:
    """Return the version of copace that this process runs."""
    return _VERSION


def to_json(document: Any) -> bytes:
    """Return a document as the bytes of a JSON file. NaN is refused."""
    return (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()


def dump_arrays(data: Any) -> str:
    """Return JSON data, in which arrays of floats may stand too, as text for `load_arrays`."""

    def pack(array: np.ndarray) -> dict[str, Any]:  # Ten times as fast as lists of numbers.
        content = base64.b64encode(array.astype("<f8").tobytes()).decode()
        return {"array_shape": array.shape, "array_bytes": content}

    return json.dumps(data, default=pack)


def load_arrays(text: str | bytes) -> Any:
    """Return what `dump_arrays` was given, with lists for its tuples."""

    def unpack(entry: dict[str, Any]) -> Any:
        if "array_bytes" not in entry:
            return entry
        content = bytearray(base64.b64decode(entry["array_bytes"]))
        return np.frombuffer(content, "<f8").reshape(entry["array_shape"])

    return json.loads(text, object_hook=unpack)


def read_json(path: Path, kind: str, format_version: int) -> dict[str, Any]:
    """Return a stored document. Raises InputError unless it has this kind and format version."""
    try:
        document = load_arrays(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is damaged ({error})") from None
    if not isinstance(document, dict) or document.get("format") != f"copace-{kind}":
        raise InputError(f"{path}: is not a copace {kind} file")
    version = document.get("format_version")
    if not isinstance(version, int | float):
        raise InputError(
            f"{path}: is damaged (format_version must be a whole number, not {version!r:.40})"
        )
    if version != format_version:
        raise InputError(
            f"{path}: has format version {version}, but this copace reads version "
            f"{format_version}; upgrade copace"
        )
    return document


def prepare_folder(folder: Path) -> None:
    """Make a folder, and raise InputError now, not after the work, if it cannot take results."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
        free = shutil.disk_usage(folder).free
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder}: {cause}") from None
    if free < _ROOM_NEEDED:
        raise InputError(
            f"cannot write to {folder}: only {free / 2**20:.1f} MB is free on its disk"
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all files in full under temporary names, and only then move them into place."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{uuid.uuid4().hex}.partial")
            with staged[target].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for target, temporary in staged.items():
            temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
