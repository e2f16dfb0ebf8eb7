"""What a user may name as a table: files, folders, archives, frames and arrays."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from copace.envs.errors import InputError

Source = Any  # A Path, a polars or pandas frame, or an array.
_BLOCK = 4 << 20
_DEEPEST = 4  # Archives within archives.
_PACKED = r"\.(gz|bz2|xz|zst|zip|tar|tgz|tar\.\w+)$"
_TABLE = rf"\.(csv|tsv|txt|log|dat|jsonl|ndjson|parquet|pq|xlsx)$|{_PACKED}"
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# Compression is recognised by content, since names often lie.
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: import_module(_ZSTD).open(stream),
}


def as_sources(given: Any, folder: Path = Path()) -> list[Source]:
    """One source or a list of them. Paths are taken from `folder`."""
    sources = []
    for one in given if isinstance(given, list | tuple) else [given]:
        if isinstance(one, str | os.PathLike) and os.fspath(one) and "\0" not in str(one):
            sources.append(folder / os.path.expanduser(one))  # noqa: PTH111 (never raises)
        elif isinstance(one, np.ndarray) or type(one).__name__ in ("DataFrame", "LazyFrame"):
            sources.append(one)
        else:
            raise InputError(f"a table is a path, a frame or an array, not {repr(one)[:40]}")
    if not sources:
        raise InputError("no file was named")
    return sources


def with_folders_listed(sources: list[Source], notes: list[str]) -> list[Source]:
    listed = []
    for source in sources:
        if isinstance(source, Path) and source.is_dir():
            names = [path.name + "/" * path.is_dir() for path in source.iterdir()]
            listed += [source / name for name in _tables_among(str(source), names, notes)]
        else:
            listed.append(source)
    files = [source.resolve() for source in listed if isinstance(source, Path)]
    if len(set(files)) < len(files):
        raise InputError("a file is named twice, and its rows would count twice")
    return listed


def _tables_among(place: str, names: list[str], notes: list[str]) -> list[str]:
    """In the order that people count in: day-2 comes before day-10."""
    hidden = (".", "~$", "__MACOSX")
    visible = sorted(
        (one for one in names if not any(p.startswith(hidden) for p in PurePosixPath(one).parts)),
        key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(30), name),
    )
    tables = [name for name in visible if re.search(_TABLE, name, re.IGNORECASE)]
    tables = tables or [name for name in visible if len(visible) == 1 and name[-1] != "/"]
    if not tables:
        raise InputError(f"{place}: holds no CSV, TSV, text, JSON lines, Parquet or xlsx file")
    for name in tables:
        if (unpacked := re.sub(_PACKED, "", name, flags=re.I)) != name and unpacked in tables:
            raise InputError(
                f"{place}/{name}: is also there unpacked, and would count twice; name the files"
            )
    if others := [name for name in visible if name not in tables]:
        notes.append(f"Not read in {place}: {', '.join(others)}.")
    return tables


def unpack(path: Path, notes: list[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each file within, as its name and its blocks. Use the blocks before asking for the next."""
    with _explained(str(path)), path.open("rb") as stream:
        yield from _unpack(str(path), stream, notes, 0)


def _unpack(
    name: str, stream: Any, notes: list[str], depth: int
) -> Iterator[tuple[str, Iterator[bytes]]]:
    if depth > _DEEPEST:
        raise InputError(f"{name}: archives are nested more than {_DEEPEST} deep")
    head = stream.peek(512)
    for magic, opened in _COMPRESSIONS.items():
        if re.match(magic, head):
            yield from _unpack(name, opened(stream), notes, depth + 1)
            return
    members: dict[str, Any] = {}
    if head.startswith(b"PK\x03\x04"):
        zipped = zipfile.ZipFile(stream)
        if "[Content_Types].xml" not in zipped.namelist():  # Or else it is a workbook.
            members = {one.filename: one for one in zipped.infolist() if not one.is_dir()}
            open_member: Callable[[Any], Any] = zipped.open
        stream.seek(0)
    elif head[257:262] == b"ustar":
        tarred = tarfile.TarFile(fileobj=stream)
        members = {one.name: one for one in tarred if one.isfile()}
        open_member = tarred.extractfile
        stream.read()  # A checksum at the end tells whether the rest can be trusted.
    if members:
        for inner in _tables_among(name, list(members), notes):
            yield from _unpack(f"{name}/{inner}", open_member(members[inner]), notes, depth + 1)
    else:
        with closing(_blocks(name, stream)) as blocks:
            yield name, blocks


def _blocks(name: str, stream: io.BufferedIOBase) -> Any:
    """The next block is decompressed while the caller parses this one."""
    with _explained(name), ThreadPoolExecutor(1) as ahead:
        coming = ahead.submit(stream.read, _BLOCK)
        while block := coming.result():
            coming = ahead.submit(stream.read, _BLOCK)
            yield block


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except EOFError:
        raise InputError(f"{name}: the archive is truncated; fetch or compress it again") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{name}: is not a whole xlsx workbook or zip archive ({error})") from None
    except Exception as error:  # Each format has errors of its own.
        cause = getattr(error, "strerror", None) or f"the archive is damaged ({error})"
        raise InputError(f"{name}: {cause}") from None
